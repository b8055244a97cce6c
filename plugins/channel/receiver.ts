/** One direction, at its end: puts segments in order, and holds them while the reader rests. */
import { NO_BYTES, concat } from '../../core/index.ts';
import type { Share } from './share.ts';
import { WINDOW_SEGMENTS, type Ack } from './wire.ts';

export class Receiver {
  isPaused = true;
  /** Whether the empty segment has been taken. */
  hasEnded = false;
  /** Whether the sender may learn that its end has arrived. */
  acksEnd = false;
  serial = 0;
  messages = 0;
  /** The first segment that the reader has not been given. */
  private unread = 0;
  private next = 0;
  private readonly held = new Map<number, Uint8Array>();
  /** In order, and possibly lent. */
  private ready: Uint8Array[] = [];

  constructor(private readonly share: Share) {}

  /** Whether all has arrived, read or not. */
  get isWhole(): boolean {
    return this.hasEnded || this.held.get(this.next - 1)?.length === 0;
  }

  /** `take` must follow before the lent bytes are given back. */
  add(sequence: number, segment: Uint8Array): void {
    const isNew = sequence >= this.next && !this.held.has(sequence) && !this.hasEnded;
    if (!isNew || sequence >= this.unread + WINDOW_SEGMENTS) return;
    if (sequence === this.unread && !this.isPaused) {
      this.next++;
      this.makeReady(segment);
    } else if (this.share.hasRoom) {
      this.held.set(sequence, new Uint8Array(segment));
      this.share.hold(segment);
    }
    while (this.held.has(this.next)) this.next++;
    this.releaseHeld();
  }

  /** A copy of all that is ready for the reader. */
  take(): Uint8Array | undefined {
    this.releaseHeld();
    const { ready } = this;
    if (ready.length === 0) return undefined;
    this.ready = [];
    return concat(...ready);
  }

  ack(): Ack {
    const { serial, next, messages } = this;
    if (this.isWhole && !this.acksEnd) {
      // The limit keeps the sender from repeating its end, as it does when memory is short.
      return { serial, next: next - 1, limit: next - 1, messages, arrived: NO_BYTES };
    }
    // An end that overtook some data is not acknowledged either.
    const beyond = [...this.held.keys()].filter(
      (sequence) => sequence > next && this.held.get(sequence)!.length > 0,
    );
    const arrived = new Uint8Array(Math.ceil((Math.max(next - 1, ...beyond) + 1 - next) / 8));
    for (const sequence of beyond) arrived[(sequence - next) >> 3] |= 1 << ((sequence - next) & 7);
    return { serial, next, limit: this.limit, messages, arrived };
  }

  /** With no memory to spare, it asks only for what the reader would take at once. */
  private get limit(): number {
    if (this.share.hasRoom) return this.unread + WINDOW_SEGMENTS;
    return this.isPaused ? this.next : this.next + 1;
  }

  private releaseHeld(): void {
    while (this.unread < this.next && !this.isPaused && !this.hasEnded) {
      const segment = this.held.get(this.unread)!;
      this.held.delete(this.unread);
      this.share.release(segment);
      this.makeReady(segment);
    }
  }

  private makeReady(segment: Uint8Array): void {
    this.unread++;
    if (segment.length > 0) this.ready.push(segment);
    else this.hasEnded = true;
  }
}
