/** The nodes that use this exit, and what each may still send. */
import {
  TokenBucket,
  blockOf,
  clientNetworks,
  isListed,
  type NodeId,
  type Packet,
  type Prefix,
} from '../../core/index.ts';
import type { ClientView, Context } from './manifest.ts';

export const MAX_CLIENTS = 256;
/** A client that is silent for this long may lose its place to another. */
const IDLE_MS = 300_000;
/** Enough for TCP to get near the rate, though what is over it is dropped and not queued. */
const BURST = { seconds: 0.25, leastBytes: 32_000 };

/** Counts one direction, and holds it to the rate. */
class Meter {
  bytes = 0;
  private readonly bucket?: TokenBucket;

  constructor(context: Context) {
    const perSecond = (context.options.rate_limit * 1000) / 8;
    const burst = Math.max(BURST.leastBytes, perSecond * BURST.seconds);
    if (perSecond > 0) this.bucket = new TokenBucket(context, { perSecond, burst });
  }

  pass(packets: readonly Packet[]): readonly Packet[] {
    const { bucket } = this;
    const passed = bucket ? packets.filter(({ length }) => bucket.take(length)) : packets;
    for (const { length } of passed) this.bytes += length;
    return passed;
  }
}

export interface Client {
  readonly address: string;
  readonly networks: readonly Prefix[];
  readonly outward: Meter;
  readonly inward: Meter;
  heardAt: number;
}

export class Clients {
  private readonly byAddress = new Map<string, Client>();
  private readonly byBlock = new Map<number, Client>();

  constructor(private readonly context: Context) {}

  get listed(): ClientView[] {
    return [...this.byAddress.values()].map(({ address, outward, inward, heardAt }) => ({
      address,
      sentBytes: outward.bytes,
      receivedBytes: inward.bytes,
      idleSeconds: Math.floor((this.context.now() - heardAt) / 1000),
    }));
  }

  /** The client, or why the node cannot be one. */
  admit(id: NodeId): Client | string {
    const client = this.byAddress.get(id.address) ?? this.add(id);
    if (typeof client !== 'string') client.heardAt = this.context.now();
    return client;
  }

  ownerOf(address: Uint8Array): Client | undefined {
    return this.byBlock.get(blockOf(address));
  }

  private add(id: NodeId): Client | string {
    const { context } = this;
    if (!isListed(context.options.allow, id)) return 'this key is not in its list "allow"';
    const networks = clientNetworks(id.addressBytes);
    const block = blockOf(networks[0].bytes);
    if (this.byBlock.size >= MAX_CLIENTS || this.byBlock.has(block)) this.dropIdle();
    if (this.byBlock.size >= MAX_CLIENTS) return `it has ${MAX_CLIENTS} clients already`;
    if (this.byBlock.has(block)) return 'another client has the same source addresses';

    const meters = { outward: new Meter(context), inward: new Meter(context) };
    const client = { address: id.address, networks, ...meters, heardAt: 0 };
    this.byAddress.set(id.address, client);
    this.byBlock.set(block, client);
    return client;
  }

  private dropIdle(): void {
    for (const [block, { address, heardAt }] of this.byBlock) {
      if (this.context.now() - heardAt < IDLE_MS) continue;
      this.byBlock.delete(block);
      this.byAddress.delete(address);
    }
  }
}
