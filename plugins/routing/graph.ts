/** The nodes and vouchers that this node knows. Nothing gets in without a good signature. */
import {
  LruMap,
  MAX_PORT,
  RequestFailed,
  concat,
  concatOnSlab,
  mapKey,
  readUint,
  type Capabilities,
  type NodeId,
  type TokenBucket,
} from '../../core/index.ts';
import {
  ATTRIBUTE_BYTES,
  EPOCH_BYTES,
  REVOKED,
  Vertex,
  Voucher,
  encodeAttributes,
  epochOf,
  serialOf,
  type LinkAttributes,
} from './voucher.ts';

const MAX_VOUCHERS = 65_536;
/** Revocations are remembered after their use has ended, so that nobody can revive the link. */
const MAX_REVOCATIONS = 2048;
const PURPOSE = 'voucher';

/** The rate of signature checks that one neighbour's updates may cause. */
export const VERIFICATIONS = { perSecond: 500, burst: 3000 };

export class Graph {
  readonly self: Vertex;
  private readonly vertices = new Map<string, Vertex>();
  private readonly revocations = new LruMap<Voucher, true>(MAX_REVOCATIONS);
  private voucherCount = 0;

  constructor(
    id: NodeId,
    private readonly crypto: Capabilities['crypto'],
    private readonly onChange: (voucher: Voucher) => void,
  ) {
    this.self = this.vertexOf(id);
  }

  get size(): number {
    return this.vertices.size;
  }

  vertexOf(id: NodeId): Vertex {
    const key = mapKey(id.key);
    let vertex = this.vertices.get(key);
    if (!vertex) {
      vertex = new Vertex(id);
      this.vertices.set(key, vertex);
    }
    return vertex;
  }

  find(key: Uint8Array): Vertex | undefined {
    return this.vertices.get(mapKey(key));
  }

  /** Throws RequestFailed if the key, which came from another node, has no mesh address. */
  vertexOfKey(key: Uint8Array): Vertex {
    const known = this.find(key);
    if (known) return known;
    const id = this.crypto.nodeIdOf(key);
    if (!id) throw new RequestFailed('a key with no mesh address');
    return this.vertexOf(id);
  }

  /** Returns the newest version known of this voucher, which may be the one given. */
  learn(signer: Vertex, peer: Vertex, bytes: Uint8Array, verifyBudget: TokenBucket): Voucher {
    const known = signer.vouchers.get(epochOf(bytes));
    if (known && known.peer !== peer) throw new RequestFailed('a voucher for another link');
    if (known && (known.cost === REVOKED || known.serial >= serialOf(bytes))) return known;

    if (!verifyBudget.take() || this.voucherCount >= MAX_VOUCHERS) {
      throw new RequestFailed('too many records');
    }
    const signed = concatOnSlab(signer.id.key, peer.id.key, bytes.subarray(0, ATTRIBUTE_BYTES));
    if (
      readUint(bytes, 10, 2) > MAX_PORT ||
      !this.crypto.verify(signer.id, PURPOSE, signed, bytes.subarray(ATTRIBUTE_BYTES))
    ) {
      throw new RequestFailed('a forged voucher');
    }
    return known ? this.revise(known, bytes) : this.add(new Voucher(signer, peer, bytes));
  }

  /** Vouches for a link of this node's that has just come up. */
  vouch(peer: Vertex, attributes: LinkAttributes): Voucher {
    const epoch = readUint(this.crypto.randomBytes(EPOCH_BYTES), 0, EPOCH_BYTES);
    return this.add(new Voucher(this.self, peer, this.sign(peer, epoch, 0, attributes)));
  }

  amend(own: Voucher, attributes: LinkAttributes): void {
    this.revise(own, this.sign(own.peer, own.epoch, own.serial + 1, attributes));
  }

  /** Garbage collection: forgets all but the vouchers in use and the latest revocations. */
  keepOnly(inUse: Set<Voucher>): void {
    const named = new Set([this.self]);
    for (const voucher of this.revocations.keys()) inUse.add(voucher);
    for (const { signer, peer } of inUse) named.add(signer).add(peer);
    for (const [key, vertex] of this.vertices) {
      if (!named.has(vertex)) this.vertices.delete(key);
      for (const [epoch, voucher] of vertex.vouchers) {
        if (!inUse.has(voucher)) vertex.vouchers.delete(epoch);
      }
    }
    this.voucherCount = inUse.size;
  }

  private sign(
    peer: Vertex,
    epoch: number,
    serial: number,
    attributes: LinkAttributes,
  ): Uint8Array {
    const encoded = encodeAttributes(epoch, serial, attributes);
    return concat(
      encoded,
      this.crypto.sign(PURPOSE, concat(this.self.id.key, peer.id.key, encoded)),
    );
  }

  private add(voucher: Voucher): Voucher {
    voucher.signer.vouchers.set(voucher.epoch, voucher);
    this.voucherCount++;
    return voucher;
  }

  private revise(voucher: Voucher, bytes: Uint8Array): Voucher {
    voucher.load(bytes);
    if (voucher.cost === REVOKED) this.revocations.set(voucher, true);
    this.onChange(voucher);
    return voucher;
  }
}
