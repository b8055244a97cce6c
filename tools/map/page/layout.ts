/** A force-directed layout. d3-force seeds its own generator, so a graph always looks the same. */
import { forceLink, forceManyBody, forceSimulation, forceX, forceY } from 'd3-force';
import type { Adjacency } from '../graph/graph.ts';

const LINK_LENGTH = 20;
/** A hub holds its neighbours farther off, so that they have room. */
const HUB_LINK_STRETCH = 8;
const REPULSION = 40;
/** Barnes and Hut's criterion. A higher value is faster and less exact. */
const THETA = 1.2;
/** Keeps a near miss from flinging a node away. */
const MIN_DISTANCE = 5;
/** Keeps islands from drifting off. */
const GRAVITY = 0.025;
const FINAL_ALPHA = 0.01;
const MAX_TICKS = 300;
/** Ticks times the square root of the nodes. A larger graph gets fewer ticks, and a rougher drawing. */
const TICK_BUDGET = 2200;
const FIRST_RING_SPACING = 90;

interface Point {
  x: number;
  y: number;
}

export function layOut(adjacency: Adjacency): Point[] {
  const points = placeInRings(adjacency);
  const links = adjacency.flatMap((neighbours, source) =>
    neighbours
      .filter((target) => source < target)
      .map((target) => {
        const degree = Math.max(neighbours.length, adjacency[target].length);
        return { source, target, length: LINK_LENGTH + HUB_LINK_STRETCH * Math.sqrt(degree) };
      }),
  );
  const springs = forceLink(links).distance(({ length }) => length);
  const simulation = forceSimulation(points)
    .stop()
    .alphaDecay(0)
    .force('links', springs)
    .force('repulsion', forceManyBody().strength(-REPULSION).theta(THETA).distanceMin(MIN_DISTANCE))
    .force('x', forceX().strength(GRAVITY))
    .force('y', forceY().strength(GRAVITY));
  const ticks = Math.min(MAX_TICKS, Math.ceil(TICK_BUDGET / Math.sqrt(points.length)));
  // This cools later than d3's own decay, which leaves folds time to open.
  for (let tick = 0; tick < ticks; tick++) {
    simulation.alpha(FINAL_ALPHA ** ((tick / ticks) ** 2)).tick();
  }
  return points.map(({ x, y }) => ({ x: Math.round(x), y: Math.round(y) }));
}

interface Branch {
  readonly node: number;
  readonly depth: number;
  readonly parent?: Branch;
  size: number;
  /** Where the part of its wedge begins that no child has taken, counted in nodes. */
  free: number;
}

/** Forces do not undo a tangle, so the start is a radial tree, with a wedge for each branch. */
function placeInRings(adjacency: Adjacency): Point[] {
  const branches = spanningForest(adjacency);
  for (const { parent, size } of [...branches].reverse()) {
    if (parent) parent.size += size;
  }

  const points = new Array<Point>(branches.length);
  const circle = { free: 0 };
  for (const branch of branches) {
    const wedge = branch.parent ?? circle;
    branch.free = wedge.free;
    wedge.free += branch.size;
    const angle = (2 * Math.PI * (branch.free + branch.size / 2)) / branches.length;
    const radius = (branch.depth + 0.5) * FIRST_RING_SPACING;
    points[branch.node] = { x: radius * Math.cos(angle), y: radius * Math.sin(angle) };
  }
  return points;
}

/** Breadth first from the best-linked node of each island. Parents come before their children. */
function spanningForest(adjacency: Adjacency): Branch[] {
  const branches: Branch[] = [];
  const isReached = new Uint8Array(adjacency.length);
  const reach = (node: number, parent?: Branch): void => {
    if (isReached[node]) return;
    isReached[node] = 1;
    branches.push({ node, parent, depth: parent ? parent.depth + 1 : 0, size: 1, free: 0 });
  };

  let next = 0;
  const byDegree = [...adjacency.keys()].sort((a, b) => adjacency[b].length - adjacency[a].length);
  for (const root of byDegree) {
    reach(root);
    for (; next < branches.length; next++) {
      for (const neighbour of adjacency[branches[next].node]) reach(neighbour, branches[next]);
    }
  }
  return branches;
}
