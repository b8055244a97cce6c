/** A network as fc00.org's graph.json describes one. Links have no direction. */

export interface NetworkGraph {
  /** The version is null where it is not known. */
  nodes: { id: string; version: number | null }[];
  edges: { sourceID: string; targetID: string; cost?: number }[];
  /** Unix seconds. */
  created: number | null;
}

/** The neighbours of each node, all by their index in `nodes`. */
export type Adjacency = readonly (readonly number[])[];

const UNREACHABLE = -1;

function indexer({ nodes }: NetworkGraph): (id: string) => number {
  const indexes = new Map(nodes.map(({ id }, index) => [id, index]));
  return (id) => {
    const index = indexes.get(id);
    if (index === undefined) throw new Error(`a link ends at "${id}", which is not a node`);
    return index;
  };
}

/** Drops each link from a node to itself, and all but the first between the same two nodes. */
export function simplified(graph: NetworkGraph): NetworkGraph {
  const indexOf = indexer(graph);
  const pairs = new Set<number>();
  const edges = graph.edges.filter(({ sourceID, targetID }) => {
    const source = indexOf(sourceID);
    const target = indexOf(targetID);
    const pair = Math.min(source, target) * graph.nodes.length + Math.max(source, target);
    if (source === target || pairs.has(pair)) return false;
    pairs.add(pair);
    return true;
  });
  return { ...graph, edges };
}

export function adjacencyOf(graph: NetworkGraph): number[][] {
  const indexOf = indexer(graph);
  const adjacency = graph.nodes.map((): number[] => []);
  for (const { sourceID, targetID } of graph.edges) {
    const source = indexOf(sourceID);
    const target = indexOf(targetID);
    adjacency[source].push(target);
    adjacency[target].push(source);
  }
  return adjacency;
}

/** The hops to each node, or UNREACHABLE. */
export function distancesFrom(adjacency: Adjacency, start: number): Int32Array {
  const distances = new Int32Array(adjacency.length).fill(UNREACHABLE);
  const queue = new Int32Array(adjacency.length);
  let queued = 0;
  distances[start] = 0;
  queue[queued++] = start;
  for (let next = 0; next < queued; next++) {
    const node = queue[next];
    for (const neighbour of adjacency[node]) {
      if (distances[neighbour] !== UNREACHABLE) continue;
      distances[neighbour] = distances[node] + 1;
      queue[queued++] = neighbour;
    }
  }
  return distances;
}
