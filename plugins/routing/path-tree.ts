/**
 * Paths from one node, on the wire. They form a tree, so that a shared prefix is sent once.
 * Each record is one link, in full or, where the receiver is known to have it, by its epochs:
 *
 *     parent (2) | flags | key of the node reached | voucher out | voucher back
 *     parent (2) | flags | epoch out (6) | epoch back (6)
 *
 * The parent is an earlier record, counted from 1, or 0 for the root.
 */
import {
  KEY_BYTES,
  MAX_HOPS,
  RequestFailed,
  slabBytes,
  readUint,
  type NodeId,
  type Steps,
  type TokenBucket,
} from '../../core/index.ts';
import type { Graph } from './graph.ts';
import {
  EPOCH_BYTES,
  VOUCHER_BYTES,
  endOf,
  visits,
  type Edge,
  type Path,
  type Vertex,
} from './voucher.ts';

const Flag = { End: 1, Brief: 2 } as const;
const FLAGS = 2;
const BODY = 3;
const OUT = BODY + KEY_BYTES;
const BACK = OUT + VOUCHER_BYTES;
const BRIEF_BYTES = BODY + 2 * EPOCH_BYTES;
export const RECORD_BYTES = BACK + VOUCHER_BYTES;

interface Branch {
  readonly number: number;
  readonly parent: number;
  readonly edge: Edge;
  readonly children: Branch[];
  flags: number;
}

export class PathTreeWriter {
  bytes = 0;
  private readonly branches: Branch[] = [];
  private readonly roots: Branch[] = [];

  constructor(private readonly isKnown: (edge: Edge) => boolean = () => false) {}

  get size(): number {
    return this.branches.length;
  }

  add(path: Path): void {
    let branch: Branch | undefined;
    for (const edge of path) {
      const siblings = branch?.children ?? this.roots;
      const parent = branch?.number ?? 0;
      branch = siblings.find((sibling) => sibling.edge === edge);
      if (branch) continue;
      branch = {
        number: this.size + 1,
        parent,
        edge,
        children: [],
        flags: this.isKnown(edge) ? Flag.Brief : 0,
      };
      this.bytes += lengthOf(branch.flags);
      siblings.push(branch);
      this.branches.push(branch);
    }
    if (branch) branch.flags |= Flag.End;
  }

  toBytes(): Uint8Array {
    const bytes = slabBytes(this.bytes);
    let start = 0;
    for (const { parent, flags, edge } of this.branches) {
      bytes[start] = parent >> 8;
      bytes[start + 1] = parent & 0xff;
      bytes[start + FLAGS] = flags;
      if (flags & Flag.Brief) {
        edge.out.writeTo(bytes, start + BODY, EPOCH_BYTES);
        edge.back.writeTo(bytes, start + BODY + EPOCH_BYTES, EPOCH_BYTES);
      } else {
        bytes.set(edge.to.id.key, start + BODY);
        edge.out.writeTo(bytes, start + OUT);
        edge.back.writeTo(bytes, start + BACK);
      }
      start += lengthOf(flags);
    }
    return bytes;
  }
}

export function encodePaths(paths: Iterable<Path>): Uint8Array {
  const writer = new PathTreeWriter();
  for (const path of paths) writer.add(path);
  return writer.toBytes();
}

/**
 * Throws RequestFailed unless every link is vouched for by both ends, and no path loops. A path is
 * left out if one of its brief records names a link that this node does not know. It pauses after
 * each full record, whose two signatures take a slow CPU 40 ms. `held` collects what it builds on,
 * which garbage collection must spare meanwhile.
 */
export function* decodePaths(
  graph: Graph,
  rootId: NodeId,
  bytes: Uint8Array,
  verifyBudget: TokenBucket,
  held: Path[] = [],
): Steps<Path[]> {
  const root = graph.vertexOf(rootId);
  const branches: (Path | undefined)[] = [[]];
  const paths: Path[] = [];
  for (let start = 0; start < bytes.length;) {
    const flags = bytes[start + FLAGS];
    const record = bytes.subarray(start, (start += lengthOf(flags)));
    if (start > bytes.length || readUint(record, 0, 2) >= branches.length) {
      throw new RequestFailed('a malformed path');
    }
    const parent = branches[readUint(record, 0, 2)];
    const from = parent?.length ? endOf(parent) : root;
    const edge =
      parent &&
      (flags & Flag.Brief ? readBrief(from, record) : readFull(graph, from, record, verifyBudget));
    if (edge && (edge.to === root || visits(parent, edge.to))) {
      throw new RequestFailed('a path that loops');
    }
    if (edge && parent.length >= MAX_HOPS) throw new RequestFailed('too long a path');

    const path = edge && parent.concat(edge);
    branches.push(path);
    if (!path) continue;
    held.push(path);
    if (flags & Flag.End) paths.push(path);
    if (!(flags & Flag.Brief)) yield;
  }
  return paths;
}

function lengthOf(flags: number): number {
  return flags & Flag.Brief ? BRIEF_BYTES : RECORD_BYTES;
}

function readFull(graph: Graph, from: Vertex, record: Uint8Array, verifyBudget: TokenBucket): Edge {
  const to = graph.vertexOfKey(record.subarray(BODY, OUT));
  const out = graph.learn(from, to, record.subarray(OUT, BACK), verifyBudget);
  return out.edgeWith(graph.learn(to, from, record.subarray(BACK), verifyBudget));
}

function readBrief(from: Vertex, record: Uint8Array): Edge | undefined {
  const out = from.vouchers.get(readUint(record, BODY, EPOCH_BYTES));
  const back = out?.peer.vouchers.get(readUint(record, BODY + EPOCH_BYTES, EPOCH_BYTES));
  return back?.peer === from ? out?.edgeWith(back) : undefined;
}
