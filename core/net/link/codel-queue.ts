/** A queue that drops rather than delays: CoDel (RFC 8289), and a hard limit on age for floods. */
import { Packet } from '../../platform/packet.ts';

const TARGET_MS = 10;
const INTERVAL_MS = 100;
const MAX_WAIT_MS = 100;
/** A backlog this small is never a standing queue, however slow the link. */
const FLOOR_BYTES = 3000;
/** The approximate memory that a queued packet costs besides its bytes. */
const ENTRY_BYTES = 384;

interface Entry {
  readonly packet: Packet;
  readonly queuedAt: number;
  next?: Entry;
}

/** Accounts for the memory and the drops of several queues together. */
export interface QueueAccount {
  charge(bytes: number): void;
  onDrop(): void;
}

export class CodelQueue {
  /** The memory held, overhead included. */
  bytes = 0;
  private head?: Entry;
  private tail?: Entry;
  private dropNext = Infinity;
  private drops = 0;

  constructor(private readonly account: QueueAccount) {}

  get isEmpty(): boolean {
    return this.head === undefined;
  }

  /** Keeps a copy. */
  push(packet: Packet, now: number): void {
    const entry = { packet: Packet.of(packet.view()), queuedAt: now };
    entry.packet.ecn = packet.ecn;
    if (this.tail) this.tail.next = entry;
    else this.head = entry;
    this.tail = entry;
    this.charge(packet.length + ENTRY_BYTES);
  }

  /** The queue must not be empty. It never drops its last packet. */
  take(now: number): Packet {
    for (;;) {
      const { packet, queuedAt } = this.shift();
      if (!this.shouldDrop(now - queuedAt, now)) return packet;
      this.account.onDrop();
    }
  }

  dropOldest(): void {
    this.shift();
    this.account.onDrop();
  }

  private shouldDrop(sojournMs: number, now: number): boolean {
    if (sojournMs < TARGET_MS || this.bytes <= FLOOR_BYTES) {
      this.dropNext = Infinity;
      this.drops = 0;
      return false;
    }
    if (sojournMs > MAX_WAIT_MS) return true;
    if (this.dropNext === Infinity) this.dropNext = now + INTERVAL_MS;
    if (now < this.dropNext) return false;
    this.dropNext = now + INTERVAL_MS / Math.sqrt(++this.drops);
    return true;
  }

  private shift(): Entry {
    const entry = this.head!;
    this.head = entry.next;
    if (!this.head) this.tail = undefined;
    this.charge(-entry.packet.length - ENTRY_BYTES);
    return entry;
  }

  private charge(bytes: number): void {
    this.bytes += bytes;
    this.account.charge(bytes);
  }
}
