/**
 * Path queries. The requester lists nodes with their distances from some target; the responder
 * returns its own best paths to that target by way of any of them. That finds what merging both
 * nodes' graphs would, for a few kilobytes.
 */
import {
  RequestFailed,
  HashedBuckets,
  TokenBucket,
  readUint32,
  writeUint32,
  type Remote,
} from '../../core/index.ts';
import type { Rib } from './rib.ts';
import { encodePaths } from './path-tree.ts';
import { avoiding, dijkstra, pathTo, type Penalty, type TreeNode } from './shortest-paths.ts';
import type { Path } from './voucher.ts';
import { MAX_LISTED, PAIR_BYTES, pathQueryTopic } from './wire.ts';

const QUERIES = { perSecond: 50, burst: 200 };
const QUERIES_PER_REQUESTER = { perSecond: 5, burst: 20 };

/** Numbers by the tag of a node. On the wire: tag (4) | number (4), repeated. */
type ByTag = ReadonlyMap<number, number>;

export function servePathQueries(rib: Rib): void {
  const { context } = rib;
  const all = new TokenBucket(context, QUERIES);
  const each = new HashedBuckets(context, QUERIES_PER_REQUESTER, context.random() * 2 ** 32);

  rib.messages.serve(pathQueryTopic, (request, from) => {
    if (!each.take(from.id.address) || !all.take()) throw new RequestFailed('too busy');
    const distances = decodePairs(request.distances);
    const penalties = decodePairs(request.penalties);
    const penalty: Penalty = (edge) => penalties.get(edge.to.tag) ?? 0;
    const best = bestPathVia(rib, distances, penalty);
    const backup = bestPathVia(rib, distances, avoiding(best, penalty));
    return encodePaths([best, backup]);
  });
}

/** Resolves with paths that start at the responder. Rejects with RequestFailed. */
export async function queryPaths(
  rib: Rib,
  responder: Remote,
  listed: readonly TreeNode[],
  penalties: ByTag,
): Promise<Path[]> {
  const reply = await rib.messages.request(responder, pathQueryTopic, {
    distances: encodePairs(listed.map(({ vertex, cost }) => [vertex.tag, cost])),
    penalties: encodePairs([...penalties]),
  });
  return rib.readPaths(responder.id, reply);
}

/** Of equally good junctions it takes the farthest, so the requester learns the most links. */
function bestPathVia(rib: Rib, distances: ByTag, penalty: Penalty): Path {
  let best: TreeNode | undefined;
  let bestTotal = Infinity;
  for (const reached of dijkstra(rib.graph.self, [rib.links], penalty)) {
    if (reached.cost > bestTotal) break;
    const distance = distances.get(reached.vertex.tag);
    if (distance === undefined || reached.hops === 0) continue;
    const isThroughLeaf = distance > 0 && reached.by?.edge.back.isLeaf;
    if (isThroughLeaf || reached.cost + distance > bestTotal) continue;
    best = reached;
    bestTotal = reached.cost + distance;
  }
  return best ? pathTo(best) : [];
}

function encodePairs(pairs: readonly (readonly [number, number])[]): Uint8Array {
  const listed = pairs.slice(0, MAX_LISTED);
  const bytes = new Uint8Array(listed.length * PAIR_BYTES);
  listed.forEach(([tag, value], i) => {
    writeUint32(bytes, i * PAIR_BYTES, tag);
    writeUint32(bytes, i * PAIR_BYTES + 4, Math.min(value, 2 ** 32 - 1));
  });
  return bytes;
}

function decodePairs(bytes: Uint8Array): ByTag {
  const pairs = new Map<number, number>();
  for (let start = 0; start + PAIR_BYTES <= bytes.length; start += PAIR_BYTES) {
    pairs.set(readUint32(bytes, start), readUint32(bytes, start + 4));
  }
  return pairs;
}
