/** What `weft map --stats` measures. Distances are in hops. */
import { adjacencyOf, distancesFrom, type Adjacency, type NetworkGraph } from './graph.ts';
import { weakPointsOf } from './weak-points.ts';

/** Nodes and link ends to visit in measuring distances: a few seconds' worth. */
const MAX_STEPS = 200_000_000;

export interface Statistics {
  nodes: number;
  links: number;
  /** Null without nodes. */
  degree: { min: number; median: number; mean: number; max: number } | null;
  degrees: { degree: number; nodes: number }[];
  /** Null without links. */
  distance: Distance | null;
  /** The size of each island, the largest first. */
  islands: number[];
  versions: { version: number | null; nodes: number }[];
  cutNodes: { id: string; cutsOff: number }[];
  bridges: { sourceID: string; targetID: string; cutsOff: number }[];
}

/** Hop counts between the pairs of nodes that can reach each other. */
export interface Distance {
  diameter: number;
  mean: number;
  deviation: number;
  /** How many nodes were measured from, or null if all. A sampled diameter is a lower bound. */
  sampledFrom: number | null;
}

export function statisticsOf(graph: NetworkGraph, maxSteps = MAX_STEPS): Statistics {
  const adjacency = adjacencyOf(graph);
  const { islands, cutNodes, bridges } = weakPointsOf(adjacency);
  const degrees = adjacency.map(({ length }) => length).sort((a, b) => a - b);
  const idOf = (node: number): string => graph.nodes[node].id;
  const affordableStarts = Math.ceil(maxSteps / (graph.nodes.length + 2 * graph.edges.length));

  return {
    nodes: graph.nodes.length,
    links: graph.edges.length,
    degree: summarise(degrees),
    degrees: tally(degrees).map(([degree, nodes]) => ({ degree, nodes })),
    distance: measureDistance(adjacency, affordableStarts),
    islands: islands.map(({ length }) => length),
    versions: tally(graph.nodes.map(({ version }) => version))
      .map(([version, nodes]) => ({ version, nodes }))
      .sort((a, b) => b.nodes - a.nodes),
    cutNodes: cutNodes.map(({ node, cutsOff }) => ({ id: idOf(node), cutsOff })),
    bridges: bridges.map(({ ends, cutsOff }) => ({
      sourceID: idOf(ends[0]),
      targetID: idOf(ends[1]),
      cutsOff,
    })),
  };
}

function tally<Value>(values: readonly Value[]): [Value, number][] {
  const counts = new Map<Value, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts];
}

function summarise(sorted: readonly number[]): Statistics['degree'] {
  if (sorted.length === 0) return null;
  const middle = (sorted.length - 1) / 2;
  return {
    min: sorted[0],
    median: (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2,
    mean: sorted.reduce((sum, value) => sum + value) / sorted.length,
    max: sorted[sorted.length - 1],
  };
}

function measureDistance(adjacency: Adjacency, maxStarts: number): Distance | null {
  const linked = [...adjacency.keys()].filter((node) => adjacency[node].length > 0);
  if (linked.length === 0) return null;
  const starts = sample(linked, maxStarts);

  let pairs = 0;
  let sum = 0;
  let sumOfSquares = 0;
  let longest = { hops: 0, end: 0 };
  for (const start of starts) {
    const distances = distancesFrom(adjacency, start);
    for (const end of linked) {
      const hops = distances[end];
      if (hops <= 0) continue;
      pairs += 1;
      sum += hops;
      sumOfSquares += hops * hops;
      if (hops > longest.hops) longest = { hops, end };
    }
  }

  const mean = sum / pairs;
  return {
    // The farthest node that a sample found is nearly always one end of the longest path.
    diameter: distancesFrom(adjacency, longest.end).reduce((a, b) => Math.max(a, b)),
    mean,
    deviation: Math.sqrt(Math.max(0, sumOfSquares / pairs - mean * mean)),
    sampledFrom: starts.length < linked.length ? starts.length : null,
  };
}

/** Stratified sampling. The offset within each stratum varies, so that it cannot alias with a grid. */
function sample(nodes: readonly number[], count: number): readonly number[] {
  if (nodes.length <= count) return nodes;
  const stratumStart = (stratum: number): number => Math.floor((stratum * nodes.length) / count);
  return Array.from({ length: count }, (_, stratum) => {
    const length = stratumStart(stratum + 1) - stratumStart(stratum);
    const fraction = (stratum * Math.SQRT2) % 1;
    return nodes[stratumStart(stratum) + Math.floor(fraction * length)];
  });
}
