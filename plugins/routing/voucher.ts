/**
 * A voucher is one node's signed statement that it has a link to another. A link counts only with
 * a voucher from each end.
 *
 *     epoch (6) | serial (4) | port (2) | cost (2) | flags | boot (2) | signature (64)
 *
 * The epoch is drawn anew each time that a link comes up, and the serial orders versions within it.
 * So a node needs neither a clock nor saved state to be believed, and a revoked epoch stays dead.
 */
import {
  slabBytes,
  concat,
  mapKey,
  writeMapKey,
  readUint,
  readUint32,
  uintBytes,
  type Hop,
  type NodeId,
} from '../../core/index.ts';

export const EPOCH_BYTES = 6;
export const ATTRIBUTE_BYTES = 17;
export const VOUCHER_BYTES = ATTRIBUTE_BYTES + 64;
export const MAX_COST = 0xffff;
/** The cost that says "this link is gone". */
export const REVOKED = 0;

const Flag = { Leaf: 1, FixedCost: 2, Unmapped: 4 } as const;

export interface LinkAttributes {
  readonly port: number;
  readonly cost: number;
  /** The signer relays for nobody. */
  readonly isLeaf: boolean;
  /** The operator set the cost, which then overrides the other end's measurement. */
  readonly isFixed: boolean;
  /** The signer wants to be left out of maps. */
  readonly isUnmapped: boolean;
  /** Changes when the signer restarts, and so has lost the locators that it held. */
  readonly boot: number;
}

/** A node in the graph. There is one object for each, so vertices compare by identity. */
export class Vertex {
  /** The vouchers that this node signed, by epoch. */
  readonly vouchers = new Map<number, Voucher>();
  /** Uniform from 0 to 1, and derived from the address. It breaks ties and picks landmarks. */
  readonly rank: number;

  constructor(readonly id: NodeId) {
    this.rank = rankOf(id.addressBytes);
  }

  /** A 30-bit identifier, used where a collision only costs a worse route. */
  get tag(): number {
    return Math.floor(this.rank * 2 ** 30);
  }
}

export function rankOf(address: Uint8Array): number {
  return readUint(address, 10, 6) / 2 ** 48;
}

/** One object for each epoch, updated in place to the highest serial seen. */
export class Voucher implements LinkAttributes {
  readonly epoch: number;

  serial = 0;
  port = 0;
  cost = REVOKED;
  isLeaf = false;
  isFixed = false;
  isUnmapped = false;
  boot = 0;
  /** The encoded voucher, as a string, which takes a third of the memory of a Uint8Array. */
  private packed = '';
  private lastEdge?: Edge;

  constructor(
    readonly signer: Vertex,
    readonly peer: Vertex,
    bytes: Uint8Array,
  ) {
    this.epoch = epochOf(bytes);
    this.load(bytes);
  }

  get bytes(): Uint8Array {
    const bytes = slabBytes(VOUCHER_BYTES);
    this.writeTo(bytes, 0);
    return bytes;
  }

  writeTo(target: Uint8Array, start: number, length = VOUCHER_BYTES): void {
    writeMapKey(target, start, this.packed.slice(0, length));
  }

  load(bytes: Uint8Array): void {
    this.packed = mapKey(bytes);
    this.serial = serialOf(bytes);
    this.port = readUint(bytes, 10, 2);
    this.cost = readUint(bytes, 12, 2);
    this.isLeaf = (bytes[14] & Flag.Leaf) !== 0;
    this.isFixed = (bytes[14] & Flag.FixedCost) !== 0;
    this.isUnmapped = (bytes[14] & Flag.Unmapped) !== 0;
    this.boot = readUint(bytes, 15, 2);
  }

  /** The link from the signer to the peer, given the peer's voucher for it. */
  edgeWith(back: Voucher): Edge {
    if (this.lastEdge?.back !== back) this.lastEdge = new Edge(this, back);
    return this.lastEdge;
  }
}

/** One direction of a link that both ends vouch for. */
export class Edge implements Hop {
  constructor(
    readonly out: Voucher,
    readonly back: Voucher,
  ) {}

  get from(): Vertex {
    return this.out.signer;
  }

  get to(): Vertex {
    return this.back.signer;
  }

  get port(): number {
    return this.out.port;
  }

  get node(): NodeId {
    return this.to.id;
  }

  /** The same in both directions. Infinity once either end has revoked it. */
  get cost(): number {
    const { out, back } = this;
    if (out.cost === REVOKED || back.cost === REVOKED) return Infinity;
    if (out.isFixed !== back.isFixed) return out.isFixed ? out.cost : back.cost;
    return Math.max(out.cost, back.cost);
  }

  get reverse(): Edge {
    return this.back.edgeWith(this.out);
  }
}

export type Path = readonly Edge[];

/** Infinity for a path with a revoked link, or through a leaf. */
export function costOf(path: Path): number {
  let cost = 0;
  for (const edge of path) cost += edge.out.isLeaf && edge !== path[0] ? Infinity : edge.cost;
  return cost;
}

export function endOf(path: Path): Vertex {
  return path[path.length - 1].to;
}

export function visits(path: Path, vertex: Vertex): boolean {
  for (const edge of path) if (edge.to === vertex) return true;
  return false;
}

export function isSamePath(a: Path | undefined, b: Path | undefined): boolean {
  if (a === b) return true;
  return (
    a?.length === b?.length &&
    (a ?? []).every((edge, i) => edge.out === b?.[i].out && edge.back === b[i].back)
  );
}

export function epochOf(voucher: Uint8Array): number {
  return readUint(voucher, 0, EPOCH_BYTES);
}

export function serialOf(voucher: Uint8Array): number {
  return readUint32(voucher, EPOCH_BYTES);
}

export function encodeAttributes(
  epoch: number,
  serial: number,
  attributes: LinkAttributes,
): Uint8Array {
  const flags =
    (attributes.isLeaf ? Flag.Leaf : 0) |
    (attributes.isFixed ? Flag.FixedCost : 0) |
    (attributes.isUnmapped ? Flag.Unmapped : 0);
  return concat(
    uintBytes(epoch, EPOCH_BYTES),
    uintBytes(serial, 4),
    uintBytes(attributes.port, 2),
    uintBytes(attributes.cost, 2),
    [flags],
    uintBytes(attributes.boot, 2),
  );
}
