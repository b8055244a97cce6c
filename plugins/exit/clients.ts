/** The nodes that use this exit, and what each may still send. */
import {
  Emitter,
  TokenBucket,
  isListed,
  type Capabilities,
  type NodeId,
  type Packet,
  type Prefix,
} from '../../core/index.ts';
import { clientBlockOf, clientAddress, clientNetworks } from '../common/ip/exit-protocol.ts';
import type { ClientView, Context } from './manifest.ts';

export const MAX_CLIENTS = 256;
/** A client that is silent for this long may lose its source addresses to another. */
const IDLE_MS = 300_000;
/** When the table is full, a client that "*" admitted may be evicted after this much silence. */
const QUIET_MS = 10_000;
/** Enough for TCP to get near the rate, though what is over it is dropped and not queued. */
const BURST = { seconds: 0.25, minBytes: 32_000 };

/** Counts one direction, and holds it to the rate. */
class Meter {
  bytes = 0;
  private readonly bucket?: TokenBucket;

  constructor(context: Context) {
    const perSecond = (context.options.rate_limit * 1000) / 8;
    const burst = Math.max(BURST.minBytes, perSecond * BURST.seconds);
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
  readonly isListedByKey: boolean;
  readonly networks: readonly Prefix[];
  readonly outbound: Meter;
  readonly inbound: Meter;
  lastSeenAt: number;
}

export class Clients {
  readonly evicted = new Emitter<[]>();
  private readonly byAddress = new Map<string, Client>();
  private readonly byBlock = new Map<number, Client>();

  constructor(
    private readonly context: Context,
    private readonly memory: Pick<Capabilities['memory'], 'sheds'>,
  ) {}

  get listed(): ClientView[] {
    return [...this.byAddress.values()].map(({ address, outbound, inbound, lastSeenAt }) => ({
      address,
      sentBytes: outbound.bytes,
      receivedBytes: inbound.bytes,
      idleSeconds: Math.floor((this.context.now() - lastSeenAt) / 1000),
    }));
  }

  /** Returns the client, or the reason why the node is refused. */
  admit(id: NodeId): Client | string {
    const client = this.byAddress.get(id.address) ?? this.add(id);
    if (typeof client !== 'string') client.lastSeenAt = this.context.now();
    return client;
  }

  has(client: Client): boolean {
    return this.byAddress.get(client.address) === client;
  }

  ownerOf(address: Uint8Array): Client | undefined {
    return this.byBlock.get(clientBlockOf(address));
  }

  /** Why the node would be refused now, if it would. This adds nothing to the table. */
  refusalReason(id: NodeId): string | undefined {
    if (this.byAddress.has(id.address)) return undefined;
    if (!isListed(this.context.options.allow, id)) return 'this key is not in its list "allow"';
    if (!this.isListedByKey(id) && this.memory.sheds('exit_clients')) return 'its memory is short';
    const holder = this.ownerOf(clientAddress(id.addressBytes, 4));
    if (holder) {
      const yields =
        this.idleMsOf(holder) >= IDLE_MS || (this.isListedByKey(id) && !holder.isListedByKey);
      return yields ? undefined : 'another client has the same source addresses';
    }
    const hasRoom = this.byBlock.size < MAX_CLIENTS || this.evictionCandidate();
    return hasRoom ? undefined : `it has ${MAX_CLIENTS} clients already`;
  }

  private add(id: NodeId): Client | string {
    const { context } = this;
    const reason = this.refusalReason(id);
    if (reason) return reason;
    const networks = clientNetworks(id.addressBytes);
    const block = clientBlockOf(networks[0].bytes);
    const isFull = this.byBlock.size >= MAX_CLIENTS;
    const evicted = this.byBlock.get(block) ?? (isFull ? this.evictionCandidate() : undefined);
    if (evicted) {
      this.byBlock.delete(clientBlockOf(evicted.networks[0].bytes));
      this.byAddress.delete(evicted.address);
      this.evicted.emit();
    }

    const client = {
      address: id.address,
      isListedByKey: this.isListedByKey(id),
      networks,
      outbound: new Meter(context),
      inbound: new Meter(context),
      lastSeenAt: 0,
    };
    this.byAddress.set(id.address, client);
    this.byBlock.set(block, client);
    return client;
  }

  /**
   * Keys cost nothing, so a full table must neither refuse all new clients nor let a flood of them
   * evict the active ones. An idle client is evicted, or else the newest that "*" admitted.
   */
  private evictionCandidate(): Client | undefined {
    const all = [...this.byAddress.values()];
    const quiet = all.find((one) => this.idleMsOf(one) >= (one.isListedByKey ? IDLE_MS : QUIET_MS));
    return quiet ?? all.reverse().find(({ isListedByKey }) => !isListedByKey);
  }

  private isListedByKey({ publicKey }: NodeId): boolean {
    return this.context.options.allow.includes(publicKey);
  }

  private idleMsOf({ lastSeenAt }: Client): number {
    return this.context.now() - lastSeenAt;
  }
}
