/** The receiving half of a channel: it reorders segments, and buffers them while paused. */
import { NO_BYTES, concat } from '../../core/index.ts';
import type { BufferAccount } from './buffer-account.ts';
import { WINDOW_SEGMENTS, type Ack } from './wire.ts';

export class Receiver {
  isPaused = true;
  /** Whether the empty segment, which marks the end of the stream, has been passed to the reader. */
  hasEnded = false;
  /** Whether acks may cover the end of the stream. */
  acksEnd = false;
  serial = 0;
  messages = 0;
  /** The first segment that the reader has not been given. */
  private unread = 0;
  private next = 0;
  private readonly buffered = new Map<number, Uint8Array>();
  /** Segments in order for the reader. They may still point into packet buffers. */
  private ready: Uint8Array[] = [];

  constructor(private readonly account: BufferAccount) {}

  /** Whether the whole stream has arrived, read or not. */
  get isComplete(): boolean {
    return this.hasEnded || this.buffered.get(this.next - 1)?.length === 0;
  }

  /** Call `take` before the packet buffer that holds `segment` is reused. */
  add(sequence: number, segment: Uint8Array): void {
    const isNew = sequence >= this.next && !this.buffered.has(sequence) && !this.hasEnded;
    if (!isNew || sequence >= this.unread + WINDOW_SEGMENTS) return;
    if (sequence === this.unread && !this.isPaused) {
      this.next++;
      this.makeReady(segment);
    } else if (this.account.hasRoom) {
      this.buffered.set(sequence, new Uint8Array(segment));
      this.account.hold(segment);
    }
    while (this.buffered.has(this.next)) this.next++;
    this.drainBuffered();
  }

  /** A copy of all that is ready for the reader. */
  take(): Uint8Array | undefined {
    this.drainBuffered();
    const { ready } = this;
    if (ready.length === 0) return undefined;
    this.ready = [];
    return concat(...ready);
  }

  ack(): Ack {
    const { serial, next, messages } = this;
    if (this.isComplete && !this.acksEnd) {
      // The limit keeps the sender from repeating its end, as it does when memory is short.
      return { serial, next: next - 1, limit: next - 1, messages, sackBitmap: NO_BYTES };
    }
    // An end that overtook some data is not acknowledged either.
    const beyond = [...this.buffered.keys()].filter(
      (sequence) => sequence > next && this.buffered.get(sequence)!.length > 0,
    );
    const sackBitmap = new Uint8Array(Math.ceil((Math.max(next - 1, ...beyond) + 1 - next) / 8));
    for (const sequence of beyond) {
      sackBitmap[(sequence - next) >> 3] |= 1 << ((sequence - next) & 7);
    }
    return { serial, next, limit: this.limit, messages, sackBitmap };
  }

  /** The edge of the receive window. With no buffer space, it admits only what is read at once. */
  private get limit(): number {
    if (this.account.hasRoom) return this.unread + WINDOW_SEGMENTS;
    return this.isPaused ? this.next : this.next + 1;
  }

  private drainBuffered(): void {
    while (this.unread < this.next && !this.isPaused && !this.hasEnded) {
      const segment = this.buffered.get(this.unread)!;
      this.buffered.delete(this.unread);
      this.account.release(segment);
      this.makeReady(segment);
    }
  }

  private makeReady(segment: Uint8Array): void {
    this.unread++;
    if (segment.length > 0) this.ready.push(segment);
    else this.hasEnded = true;
  }
}
