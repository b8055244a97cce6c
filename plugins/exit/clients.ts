/** The nodes that use this exit, and what each may still send. */
import { TokenBucket, isListed, type NodeId, type Packet, type Prefix } from '../../core/index.ts';
import { blockOf, clientAddress, clientNetworks } from '../common/ip/exits.ts';
import type { ClientView, Context } from './manifest.ts';

export const MAX_CLIENTS = 256;
/** A client that is silent for this long may lose its source addresses to another. */
const IDLE_MS = 300_000;
/** When the table is full, a client that is silent for this long is the first to make room. */
const QUIET_MS = 10_000;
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
  /** Its own key is in "allow", and not only "*". */
  readonly isNamed: boolean;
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

  /** Why the node could not become a client now. Asking takes no place in the table. */
  objectionTo(id: NodeId): string | undefined {
    const { context } = this;
    if (this.byAddress.has(id.address)) return undefined;
    if (!isListed(context.options.allow, id)) return 'this key is not in its list "allow"';
    const holder = this.ownerOf(clientAddress(id.addressBytes, 4));
    if (holder) {
      const yields = this.silenceOf(holder) >= IDLE_MS || (this.isNamed(id) && !holder.isNamed);
      return yields ? undefined : 'another client has the same source addresses';
    }
    const hasRoom = this.byBlock.size < MAX_CLIENTS || this.nextToLeave();
    return hasRoom ? undefined : `it has ${MAX_CLIENTS} clients already`;
  }

  private add(id: NodeId): Client | string {
    const { context } = this;
    const objection = this.objectionTo(id);
    if (objection) return objection;
    const networks = clientNetworks(id.addressBytes);
    const block = blockOf(networks[0].bytes);
    const isFull = this.byBlock.size >= MAX_CLIENTS;
    const leaving = this.byBlock.get(block) ?? (isFull ? this.nextToLeave() : undefined);
    if (leaving) {
      this.byBlock.delete(blockOf(leaving.networks[0].bytes));
      this.byAddress.delete(leaving.address);
    }

    const client = {
      address: id.address,
      isNamed: this.isNamed(id),
      networks,
      outward: new Meter(context),
      inward: new Meter(context),
      heardAt: 0,
    };
    this.byAddress.set(id.address, client);
    this.byBlock.set(block, client);
    return client;
  }

  /**
   * Keys cost nothing, so a full table must neither shut newcomers out nor let a stream of them
   * push out those at work. A quiet client leaves, or else the latest that "*" let in.
   */
  private nextToLeave(): Client | undefined {
    const all = [...this.byAddress.values()];
    const quiet = all.find((one) => this.silenceOf(one) >= (one.isNamed ? IDLE_MS : QUIET_MS));
    return quiet ?? all.reverse().find(({ isNamed }) => !isNamed);
  }

  private isNamed({ publicKey }: NodeId): boolean {
    return this.context.options.allow.includes(publicKey);
  }

  private silenceOf({ heardAt }: Client): number {
    return this.context.now() - heardAt;
  }
}
