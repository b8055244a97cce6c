/** Dijkstra's algorithm over the parts of the graph that this node knows. */
import { MAX_HOPS } from '../../core/index.ts';
import type { Edge, Path, Vertex } from './voucher.ts';

/** Links by the node that they leave. Each is there in both directions. */
export class LinkSet {
  private readonly leaving = new Map<Vertex, Edge[]>();

  constructor(paths: Iterable<Path>) {
    const seen = new Set<Edge>();
    for (const path of paths) {
      for (const edge of path) {
        if (seen.has(edge)) continue;
        for (const direction of [edge, edge.reverse]) {
          seen.add(direction);
          const edges = this.leaving.get(direction.from);
          if (edges) edges.push(direction);
          else this.leaving.set(direction.from, [direction]);
        }
      }
    }
  }

  from(vertex: Vertex): readonly Edge[] {
    return this.leaving.get(vertex) ?? [];
  }
}

/** A node of the shortest-path tree. */
export interface TreeNode {
  readonly vertex: Vertex;
  /** The cost from the start, penalties included. */
  readonly cost: number;
  readonly hops: number;
  readonly by?: { readonly edge: Edge; readonly from: TreeNode };
}

/** An extra cost for an edge, added to the link's own. */
export type Penalty = (edge: Edge) => number;

/** Every node that can be reached, nearest first, beginning with the start. */
export function* dijkstra(
  start: Vertex,
  sets: readonly LinkSet[],
  penalty: Penalty,
): Generator<TreeNode> {
  const frontier = new MinHeap([{ vertex: start, cost: 0, hops: 0 }]);
  const cheapest = new Map([[start, 0]]);
  for (let next = frontier.pop(); next; next = frontier.pop()) {
    if (next.cost > cheapest.get(next.vertex)!) continue;
    yield next;
    if (next.hops === MAX_HOPS) continue;
    for (const set of sets) {
      for (const edge of set.from(next.vertex)) {
        const cost = next.cost + edge.cost + penalty(edge);
        if ((edge.out.isLeaf && next.hops > 0) || cost >= (cheapest.get(edge.to) ?? Infinity)) {
          continue;
        }
        cheapest.set(edge.to, cost);
        frontier.push({ vertex: edge.to, cost, hops: next.hops + 1, by: { edge, from: next } });
      }
    }
  }
}

export function pathTo(end: TreeNode): Path {
  const edges: Edge[] = [];
  for (let step = end.by; step; step = step.from.by) edges.push(step.edge);
  return edges.reverse();
}

/** Penalises a path's links and relays, to find a backup that would not fail with it. */
export function avoiding(path: Path, penalty: Penalty): Penalty {
  const relays = new Set(path.slice(0, -1).map((edge) => edge.to));
  return (edge) => penalty(edge) + (path.includes(edge) || relays.has(edge.to) ? 4 * edge.cost : 0);
}

class MinHeap {
  constructor(private readonly heap: TreeNode[]) {}

  push(item: TreeNode): void {
    const { heap } = this;
    let at = heap.length;
    for (; at > 0 && heap[(at - 1) >> 1].cost > item.cost; at = (at - 1) >> 1) {
      heap[at] = heap[(at - 1) >> 1];
    }
    heap[at] = item;
  }

  pop(): TreeNode | undefined {
    const { heap } = this;
    const top = heap[0];
    const last = heap.pop();
    if (!last || heap.length === 0) return last;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && heap[child + 1].cost < heap[child].cost) child++;
      if (heap[child].cost >= last.cost) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = last;
    return top;
  }
}
