/**
 * The sending half of a channel. Every frame, even a retransmission, gets a new serial, like a QUIC
 * packet number. An ack names the highest received, which settles each frame up to it: acked or lost.
 */
import { NO_BYTES, type Clock, type Counter } from '../../core/index.ts';
import { Cubic } from './congestion.ts';
import type { BufferAccount } from './buffer-account.ts';
import { SEGMENT_BYTES, Type, WINDOW_SEGMENTS, type Ack, type FrameWriter } from './wire.ts';

/** With this many segments unsent, `write` signals back-pressure. */
const MAX_UNSENT_SEGMENTS = 96;
/** The sequence number recorded for a message, which has none. */
const MESSAGE = -1;

interface SentFrame {
  readonly serial: number;
  readonly sequence: number;
  readonly at: number;
}

export class Sender {
  readonly congestion = new Cubic();
  hasEnded = false;
  /** Unacknowledged segments, sent or not, by sequence number. */
  private readonly segments = new Map<number, Uint8Array>();
  /** Frames that are not settled yet, oldest first. */
  private readonly inFlight: SentFrame[] = [];
  private readonly lost: number[] = [];
  /** Sequence numbers: the next to assign, the next to send, and the receive window's edge. */
  private written = 0;
  private firstUnsent = 0;
  private limit = WINDOW_SEGMENTS;
  private serial = 0;
  private lastProbe = { serial: 0, at: 0 };
  /** The window has already been reduced for losses up to this serial. */
  private recoverySerial = 0;
  private readonly messages = { settled: 0, lost: 0 };

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly frames: FrameWriter,
    private readonly account: BufferAccount,
    private readonly resent: Counter,
  ) {}

  get hasRoom(): boolean {
    return this.written - this.firstUnsent < MAX_UNSENT_SEGMENTS && this.account.hasRoom;
  }

  get isIdle(): boolean {
    return this.segments.size === 0 && this.inFlight.length === 0;
  }

  /** Whether the receiver has all the data, and holds back only its ack of the end. */
  get awaitsEndAck(): boolean {
    const isOnlyEndLeft = this.hasEnded && this.segments.size === 1 && this.inFlight.length === 0;
    return isOnlyEndLeft && this.firstUnsent === this.written && this.limit < this.written;
  }

  write(bytes: Uint8Array): void {
    for (let start = 0; start < bytes.length; start += SEGMENT_BYTES) {
      this.append(bytes.subarray(start, start + SEGMENT_BYTES));
    }
  }

  /** An empty segment marks the end of the stream. */
  end(): void {
    this.hasEnded = true;
    this.append(NO_BYTES);
  }

  sendMessage(message: Uint8Array): boolean {
    if (this.inFlight.length >= this.congestion.cwnd) return false;
    this.inFlight.push({ serial: ++this.serial, sequence: MESSAGE, at: this.clock.now() });
    this.frames.add(Type.Message, [this.serial], message);
    return true;
  }

  /** The ack of a probe reveals tail loss or a reopened window. No ack means a dead peer. */
  probe(): void {
    this.lastProbe = { serial: ++this.serial, at: this.clock.now() };
    this.frames.add(Type.Probe, [this.serial]);
  }

  /** Sends all that the congestion window and the receive window allow, retransmissions first. */
  transmit(): void {
    const at = this.clock.now();
    const end = Math.min(this.written, this.limit);
    while (this.inFlight.length < this.congestion.cwnd) {
      const lostIndex = this.lost.findIndex((sequence) => sequence < end);
      if (lostIndex < 0 && this.firstUnsent >= end) return;
      const sequence = lostIndex < 0 ? this.firstUnsent++ : this.lost.splice(lostIndex, 1)[0];
      const segment = this.segments.get(sequence)!;
      if (lostIndex >= 0 && segment.length > 0) this.resent.add();
      this.inFlight.push({ serial: ++this.serial, sequence, at });
      this.frames.add(Type.Data, [this.serial, sequence], segment);
    }
  }

  /** Returns whether the ack made progress: it settled a frame or opened the window. */
  onAck(ack: Ack): boolean {
    if (ack.serial > this.serial || ack.next > this.firstUnsent) return false;
    const oldLimit = this.limit;
    this.limit = Math.min(ack.limit, ack.next + WINDOW_SEGMENTS);
    const now = this.clock.now();
    const wasWindowUsed = 2 * this.inFlight.length >= this.congestion.cwnd;
    const unsettled = this.inFlight.findIndex(({ serial }) => serial > ack.serial);
    const settled = this.inFlight.splice(0, unsettled < 0 ? this.inFlight.length : unsettled);

    const answered = [settled.at(-1), this.lastProbe].find((sent) => sent?.serial === ack.serial);
    if (answered && settled.length > 0) this.congestion.onRttSample(now - answered.at);
    const lastLost = this.settle(settled, ack);
    if (lastLost > this.recoverySerial) {
      this.recoverySerial = this.serial;
      this.congestion.onCongestionEvent(now);
    } else if (wasWindowUsed && ack.serial > this.recoverySerial) {
      this.congestion.onAcked(settled.length, now);
    }
    return settled.length > 0 || this.limit > oldLimit;
  }

  settleAll(): void {
    this.segments.clear();
    this.inFlight.length = this.lost.length = 0;
    this.firstUnsent = this.written;
  }

  /** Returns the serial of the last frame that was lost, or 0. */
  private settle(settled: readonly SentFrame[], ack: Ack): number {
    let lastLost = 0;
    for (const { serial, sequence } of settled) {
      if (sequence === MESSAGE) {
        this.messages.settled++;
      } else if (hasArrived(sequence, ack)) {
        this.account.release(this.segments.get(sequence)!);
        this.segments.delete(sequence);
      } else {
        this.lost.push(sequence);
        // The receiver may withhold its ack of the end, which is no sign of congestion.
        if (this.segments.get(sequence)!.length > 0) lastLost = serial;
      }
    }
    const lostMessages = this.messages.settled - ack.messages;
    if (settled.length > 0 && lostMessages > this.messages.lost) {
      this.messages.lost = lostMessages;
      lastLost = ack.serial;
    }
    return lastLost;
  }

  private append(segment: Uint8Array): void {
    this.segments.set(this.written++, segment);
    this.account.hold(segment);
  }
}

function hasArrived(sequence: number, { next, sackBitmap }: Ack): boolean {
  const bit = sequence - next;
  return bit < 0 || ((sackBitmap[bit >> 3] ?? 0) & (1 << (bit & 7))) !== 0;
}
