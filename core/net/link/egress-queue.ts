/**
 * Queues packets for a link that is at its rate limit, or whose stream is full. This node's own
 * control messages go first. Then each source (a neighbour, or this node) gets an equal share of
 * the bytes, and within its share, its control messages go before its bulk data.
 */
import type { Counter } from '../../kernel/counters.ts';
import { Timer, type Scope } from '../../kernel/scope.ts';
import type { Packet } from '../../platform/packet.ts';
import type { Clock } from '../../util/clock.ts';
import { CodelQueue, type QueueAccount } from './codel-queue.ts';
import type { Connection } from './communicator.ts';
import { SEAL_BYTES, isUrgent } from './kinds.ts';

/** The ingress port given for packets that this node itself originates. */
export const OWN = -1;

const MAX_BYTES = { link: 512 << 10, node: 8 << 20 };
/** A link may hold this much even when the others have taken all that the node allows. */
const ASSURED_BYTES = 8 << 10;
const QUANTUM_BYTES = 1500;
const MAX_BATCH = 64;
/** The token bucket's depth, which makes up for coarse timers. */
const BURST = { ms: 5, leastBytes: 3000 };
/** The overhead of each packet on the wire, with IPv4 and UDP headers. */
const OVERHEAD_BYTES = SEAL_BYTES + 28;

export interface Transmitter {
  readonly connection: Connection | undefined;
  transmit(packets: readonly Packet[]): void;
}

/** Shared by all links. */
export interface QueueBudget {
  bytes: number;
  readonly dropped: Counter;
}

interface Backlog {
  readonly urgent: CodelQueue;
  readonly bulk: CodelQueue;
  deficit: number;
}

export class EgressQueue implements QueueAccount {
  /** In bytes per millisecond. */
  rate = Infinity;
  private bytes = 0;
  private tokens = 0;
  private filledAt = -Infinity;
  private readonly own = new CodelQueue(this);
  /** The backlogged sources by ingress port, in round-robin order. */
  private readonly sources = new Map<number, Backlog>();
  private readonly timer: Timer;
  private readonly resume: () => void;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    scope: Scope,
    private readonly budget: QueueBudget,
    private readonly link: Transmitter,
  ) {
    this.resume = scope.guard(() => this.drain());
    this.timer = new Timer(scope, this.resume);
    scope.defer(() => this.clear());
  }

  /** The packets of one batch are all urgent, or none is. */
  send(packets: readonly Packet[], from: number): void {
    const now = this.clock.now();
    const cost = packets.reduce((sum, { length }) => sum + length + OVERHEAD_BYTES, 0);
    if (this.bytes === 0 && cost <= this.room(now)) {
      this.tokens -= cost;
      return this.link.transmit(packets);
    }
    const queue = this.queueFor(from, isUrgent(packets[0]));
    for (const packet of packets) queue.push(packet, now);
    this.drain();
    while (this.isOverfull) this.dropFromLongest();
  }

  drain(): void {
    const now = this.clock.now();
    for (let room = this.room(now); this.bytes > 0 && room > 0; room = this.room(now)) {
      const batch: Packet[] = [];
      while (this.bytes > 0 && room > 0 && batch.length < MAX_BATCH) {
        const packet = this.next(now);
        room -= packet.length + OVERHEAD_BYTES;
        this.tokens -= packet.length + OVERHEAD_BYTES;
        batch.push(packet);
      }
      this.link.transmit(batch);
    }
    if (this.bytes === 0) return;
    if (this.tokens > 0) this.link.connection?.whenRoom(this.resume);
    else this.timer.setIfIdle(1 - this.tokens / this.rate);
  }

  clear(): void {
    while (this.bytes > 0) this.dropFromLongest();
  }

  charge(bytes: number): void {
    this.bytes += bytes;
    this.budget.bytes += bytes;
  }

  onDrop(): void {
    this.budget.dropped.add();
  }

  private get isOverfull(): boolean {
    const isNodeFull = this.budget.bytes > MAX_BYTES.node;
    return this.bytes > (isNodeFull ? ASSURED_BYTES : MAX_BYTES.link);
  }

  private room(now: number): number {
    const burst = Math.max(BURST.leastBytes, this.rate * BURST.ms);
    const earned = this.rate === Infinity ? Infinity : (now - this.filledAt) * this.rate;
    this.tokens = Math.min(burst, this.tokens + earned);
    this.filledAt = now;
    return Math.min(this.tokens, this.link.connection?.room ?? Infinity);
  }

  private queueFor(from: number, isUrgent: boolean): CodelQueue {
    if (from === OWN && isUrgent) return this.own;
    let source = this.sources.get(from);
    if (!source) {
      source = { urgent: new CodelQueue(this), bulk: new CodelQueue(this), deficit: QUANTUM_BYTES };
      this.sources.set(from, source);
    }
    return isUrgent ? source.urgent : source.bulk;
  }

  /** Deficit round robin. The queue must not be empty. */
  private next(now: number): Packet {
    if (!this.own.isEmpty) return this.own.take(now);
    for (;;) {
      const [[from, source]] = this.sources;
      const queue = source.urgent.isEmpty ? source.bulk : source.urgent;
      if (!queue.isEmpty && source.deficit > 0) {
        const packet = queue.take(now);
        source.deficit -= packet.length + OVERHEAD_BYTES;
        return packet;
      }
      this.sources.delete(from);
      source.deficit += QUANTUM_BYTES;
      if (!queue.isEmpty) this.sources.set(from, source);
    }
  }

  private dropFromLongest(): void {
    const queues = [...this.sources.values()].flatMap(({ urgent, bulk }) => [urgent, bulk]);
    queues.reduce((a, b) => (b.bytes > a.bytes ? b : a), this.own).dropOldest();
  }
}
