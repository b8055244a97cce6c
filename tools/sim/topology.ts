/** The graph to simulate: from a file, or made to order. */
import { UsageError } from '../../core/index.ts';
import type { Random } from '../../targets/sim/random.ts';
import { readGraphFile } from '../map/graph/graph-file.ts';
import { adjacencyOf } from '../map/graph/graph.ts';

const MAX_NODES = 20_000;
/** Each new node of a scale-free graph links to this many. */
const ATTACHMENTS = 2;

/** Each node's neighbours, by index. */
export type Topology = readonly (readonly number[])[];

export function readTopology(name: string, random: Random): Topology {
  const match = /^(line|ring|grid|scale-free):(\d+)(?:x(\d+))?$/.exec(name);
  if (!match) {
    const topology = adjacencyOf(readGraphFile(name));
    checkSize(topology.length);
    return topology;
  }
  const [, shape, first, second] = match;
  const width = Number(first);
  if (second && shape !== 'grid') {
    throw new UsageError(`a ${shape} takes one number: ${shape}:${width}`);
  }
  const count = checkSize(shape === 'grid' ? width * Number(second ?? first) : width);

  const topology = Array.from({ length: count }, (): number[] => []);
  const ends: number[] = [];
  for (let node = 1; node < count; node++) {
    const earlier =
      shape === 'scale-free' ? byDegree(node, ends, random) : fixedNeighbours(shape, node, width);
    for (const other of earlier) {
      topology[node].push(other);
      topology[other].push(node);
      ends.push(node, other);
    }
  }
  return topology;
}

function fixedNeighbours(shape: string, node: number, width: number): number[] {
  const left = node % width > 0 ? [node - 1] : [];
  const above = node >= width ? [node - width] : [];
  const closing = shape === 'ring' && node === width - 1 && node > 1 ? [0] : [];
  return [...left, ...above, ...closing];
}

/** Barabási and Albert's preferential attachment. */
function byDegree(node: number, ends: readonly number[], random: Random): Set<number> {
  const chosen = new Set<number>();
  while (chosen.size < Math.min(ATTACHMENTS, node)) {
    chosen.add(ends[random.below(ends.length)] ?? 0);
  }
  return chosen;
}

function checkSize(count: number): number {
  if (count >= 2 && count <= MAX_NODES) return count;
  throw new UsageError(`the simulator takes 2 to ${MAX_NODES} nodes, not ${count}`);
}
