/** Places the nodes: links pull, nodes repel, and the motion cools. Nothing in it is random. */
import type { Adjacency } from '../graph/graph.ts';
import { cellOf, repel, type Body } from './quadtree.ts';

const LINK_LENGTH = 20;
/** A hub holds its neighbours farther off, so that they have room. */
const HUB_LINK_STRETCH = 8;
const REPULSION = 40;
/** Keeps islands from drifting off. */
const GRAVITY = 0.025;
const SPEED_KEPT = 0.6;
const FINAL_HEAT = 0.01;
const MAX_ROUNDS = 300;
/** Nodes times rounds. A larger graph gets fewer rounds, and a rougher drawing. */
const MAX_MOVES = 1_500_000;
const FIRST_RING_SPACING = 90;

export function layOut(adjacency: Adjacency): { x: number; y: number }[] {
  if (adjacency.length === 0) return [];
  const bodies = placeInRings(adjacency);
  const rounds = Math.min(MAX_ROUNDS, Math.ceil(MAX_MOVES / bodies.length));
  for (let round = 0; round < rounds; round++) {
    const heat = FINAL_HEAT ** ((round / rounds) ** 2);
    pullAlongLinks(bodies, adjacency, heat);
    const everyone = cellOf(bodies);
    for (const body of bodies) repel(body, everyone, REPULSION * heat);
    for (const body of bodies) move(body, heat);
  }
  return bodies.map(({ x, y }) => ({ x: Math.round(x), y: Math.round(y) }));
}

function pullAlongLinks(bodies: readonly Body[], adjacency: Adjacency, heat: number): void {
  for (const [node, body] of bodies.entries()) {
    const degree = adjacency[node].length;
    for (const neighbour of adjacency[node]) {
      const otherDegree = adjacency[neighbour].length;
      const towardsX = bodies[neighbour].x - body.x;
      const towardsY = bodies[neighbour].y - body.y;
      const distance = Math.max(1, Math.sqrt(towardsX * towardsX + towardsY * towardsY));
      const length = LINK_LENGTH + HUB_LINK_STRETCH * Math.sqrt(Math.max(degree, otherDegree));
      // Links between hubs are slack, and the end with fewer links does most of the moving.
      const stiffness = heat / Math.min(degree, otherDegree);
      const share = otherDegree / (degree + otherDegree);
      const pull = (stiffness * share * (distance - length)) / distance;
      body.speedX += towardsX * pull;
      body.speedY += towardsY * pull;
    }
  }
}

function move(body: Body, heat: number): void {
  body.speedX = (body.speedX - body.x * GRAVITY * heat) * SPEED_KEPT;
  body.speedY = (body.speedY - body.y * GRAVITY * heat) * SPEED_KEPT;
  body.x += body.speedX;
  body.y += body.speedY;
}

interface Branch {
  readonly node: number;
  readonly depth: number;
  readonly parent?: Branch;
  size: number;
  /** Where the part of its wedge begins that no child has taken, counted in nodes. */
  free: number;
}

/** Forces do not undo a tangle, so they start from none: a tree with a wedge for each branch. */
function placeInRings(adjacency: Adjacency): Body[] {
  const branches = spanningForest(adjacency);
  for (const { parent, size } of [...branches].reverse()) {
    if (parent) parent.size += size;
  }

  const bodies = new Array<Body>(branches.length);
  const circle = { free: 0 };
  for (const branch of branches) {
    const wedge = branch.parent ?? circle;
    branch.free = wedge.free;
    wedge.free += branch.size;
    const angle = (2 * Math.PI * (branch.free + branch.size / 2)) / branches.length;
    const radius = (branch.depth + 0.5) * FIRST_RING_SPACING;
    const [x, y] = [radius * Math.cos(angle), radius * Math.sin(angle)];
    bodies[branch.node] = { x, y, speedX: 0, speedY: 0 };
  }
  return bodies;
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
