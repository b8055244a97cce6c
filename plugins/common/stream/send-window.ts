/**
 * How much may be under way on a stream. The kernel, a proxy or a relay would each buffer seconds
 * of traffic, so the far end echoes marks, and the sender keeps no more in flight than arrived in
 * one and a half round trips and a little. The rest waits where it can still be dropped.
 */
import type { Clock } from '../../../core/index.ts';

const MARK_EVERY_BYTES = 4096;
const WINDOW_BYTES = { least: 16 << 10, most: 16 << 20 };
const MAX_MARKS = (2 * WINDOW_BYTES.most) / MARK_EVERY_BYTES;
const PERIOD = { roundTrips: 1.5, slackMs: 20 };

export class SendWindow {
  private readonly marks: { readonly sent: number; readonly at: number }[] = [];
  private sent = 0;
  private arrived = 0;
  private markedAt = -Infinity;
  private leastRttMs = Infinity;
  private period = { startedAt: -Infinity, bytes: 0 };
  private bytesLastPeriod = 0;

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  get room(): number {
    const window = Math.max(WINDOW_BYTES.least, this.period.bytes, this.bytesLastPeriod);
    return Math.min(WINDOW_BYTES.most, window) - (this.sent - this.arrived);
  }

  /** The far end echoes nothing, and what ignores the window has gone on. */
  get isOverrun(): boolean {
    return this.marks.length > MAX_MARKS;
  }

  /** True if a mark must follow these bytes. */
  onSent(bytes: number): boolean {
    this.sent += bytes;
    if (this.sent - this.markedAt < MARK_EVERY_BYTES) return false;
    this.markedAt = this.sent;
    this.marks.push({ sent: this.sent, at: this.clock.now() });
    return true;
  }

  onEcho(): void {
    const mark = this.marks.shift();
    if (!mark) return;
    const now = this.clock.now();
    this.leastRttMs = Math.min(this.leastRttMs, now - mark.at);
    const periodMs = PERIOD.roundTrips * this.leastRttMs + PERIOD.slackMs;
    const elapsed = now - this.period.startedAt;
    if (elapsed > periodMs) {
      this.bytesLastPeriod = elapsed < 2 * periodMs ? this.period.bytes : 0;
      this.period = { startedAt: now, bytes: 0 };
    }
    this.period.bytes += mark.sent - this.arrived;
    this.arrived = mark.sent;
  }
}
