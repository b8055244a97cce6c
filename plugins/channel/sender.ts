/**
 * One direction, at its source. Every frame gets a new serial. An ack names the highest that
 * arrived, which settles all frames up to it: what the receiver lacks of them is lost.
 */
import { NO_BYTES, type Clock, type Counter } from '../../core/index.ts';
import { Congestion } from './congestion.ts';
import type { Share } from './share.ts';
import { SEGMENT_BYTES, Type, WINDOW_SEGMENTS, type Ack, type FrameWriter } from './wire.ts';

/** With more than this waiting, the writer is told to stop. */
const UNSENT_SEGMENTS = 96;
/** Stands for the sequence number of a message. */
const MESSAGE = -1;

interface Sent {
  readonly serial: number;
  readonly sequence: number;
  readonly at: number;
}

export class Sender {
  readonly congestion = new Congestion();
  hasEnded = false;
  /** By sequence number, until they are known to have arrived. */
  private readonly segments = new Map<number, Uint8Array>();
  /** The oldest first. */
  private readonly flight: Sent[] = [];
  private readonly lost: number[] = [];
  private written = 0;
  private firstUnsent = 0;
  private limit = WINDOW_SEGMENTS;
  private serial = 0;
  private probedAt = { serial: 0, at: 0 };
  /** Losses up to this serial have been answered by a smaller window. */
  private lossSerial = 0;
  private readonly messages = { settled: 0, lost: 0 };

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly frames: FrameWriter,
    private readonly share: Share,
    private readonly resent: Counter,
  ) {}

  get hasRoom(): boolean {
    return this.written - this.firstUnsent < UNSENT_SEGMENTS && this.share.hasRoom;
  }

  /** Whether everything has been settled. */
  get isIdle(): boolean {
    return this.segments.size === 0 && this.flight.length === 0;
  }

  /** Whether the receiver has all the data, and holds back only its ack of the end. */
  get awaitsEndAck(): boolean {
    const isOnlyEndLeft = this.hasEnded && this.segments.size === 1 && this.flight.length === 0;
    return isOnlyEndLeft && this.firstUnsent === this.written && this.limit < this.written;
  }

  write(bytes: Uint8Array): void {
    for (let start = 0; start < bytes.length; start += SEGMENT_BYTES) {
      this.append(bytes.subarray(start, start + SEGMENT_BYTES));
    }
  }

  /** An empty segment is the last. */
  end(): void {
    this.hasEnded = true;
    this.append(NO_BYTES);
  }

  sendMessage(message: Uint8Array): boolean {
    if (this.flight.length >= this.congestion.window) return false;
    this.flight.push({ serial: ++this.serial, sequence: MESSAGE, at: this.clock.now() });
    this.frames.add(Type.Message, [this.serial], message);
    return true;
  }

  /** Its answer finds losses at the tail, an opened window, or a dead peer. */
  probe(): void {
    this.probedAt = { serial: ++this.serial, at: this.clock.now() };
    this.frames.add(Type.Probe, [this.serial]);
  }

  /** Sends all that the two windows allow. */
  pump(): void {
    const at = this.clock.now();
    const end = Math.min(this.written, this.limit);
    while (this.flight.length < this.congestion.window) {
      const again = this.lost.findIndex((sequence) => sequence < end);
      if (again < 0 && this.firstUnsent >= end) return;
      const sequence = again < 0 ? this.firstUnsent++ : this.lost.splice(again, 1)[0];
      const segment = this.segments.get(sequence)!;
      if (again >= 0 && segment.length > 0) this.resent.add();
      this.flight.push({ serial: ++this.serial, sequence, at });
      this.frames.add(Type.Data, [this.serial, sequence], segment);
    }
  }

  /** Returns whether the ack lets the sender go on. */
  onAck(ack: Ack): boolean {
    if (ack.serial > this.serial || ack.next > this.firstUnsent) return false;
    const oldLimit = this.limit;
    this.limit = Math.min(ack.limit, ack.next + WINDOW_SEGMENTS);
    const now = this.clock.now();
    const wasWindowUsed = 2 * this.flight.length >= this.congestion.window;
    const unsettled = this.flight.findIndex(({ serial }) => serial > ack.serial);
    const settled = this.flight.splice(0, unsettled < 0 ? this.flight.length : unsettled);

    const answered = [settled.at(-1), this.probedAt].find((sent) => sent?.serial === ack.serial);
    if (answered && settled.length > 0) this.congestion.onRoundTrip(now - answered.at);
    const lastLost = this.settle(settled, ack);
    if (lastLost > this.lossSerial) {
      this.lossSerial = this.serial;
      this.congestion.onLoss(now);
    } else if (wasWindowUsed && ack.serial > this.lossSerial) {
      this.congestion.onDelivered(settled.length, now);
    }
    return settled.length > 0 || this.limit > oldLimit;
  }

  settleAll(): void {
    this.segments.clear();
    this.flight.length = this.lost.length = 0;
    this.firstUnsent = this.written;
  }

  /** Returns the serial of the last frame that was lost, or 0. */
  private settle(settled: readonly Sent[], ack: Ack): number {
    let lastLost = 0;
    for (const { serial, sequence } of settled) {
      if (sequence === MESSAGE) {
        this.messages.settled++;
      } else if (hasArrived(sequence, ack)) {
        this.share.release(this.segments.get(sequence)!);
        this.segments.delete(sequence);
      } else {
        this.lost.push(sequence);
        // An end that is held back is no sign of congestion.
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
    this.share.hold(segment);
  }
}

function hasArrived(sequence: number, { next, arrived }: Ack): boolean {
  const bit = sequence - next;
  return bit < 0 || ((arrived[bit >> 3] ?? 0) & (1 << (bit & 7))) !== 0;
}
