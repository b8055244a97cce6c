/** How many frames may be under way: CUBIC (RFC 9438), gentler on loss that comes with no queue. */
import { WINDOW_SEGMENTS } from './wire.ts';

const WINDOW = { least: 4, first: 10, most: WINDOW_SEGMENTS };
const CUBIC_C = 0.4;
/** What a loss leaves of the window. With no queue, the likely cause is a radio, not crowding. */
const KEPT = { queueing: 0.7, otherwise: 0.9 };
const QUEUE_MS = 3;
const FIRST_RTT_MS = 100;
/** Timers and the far end's scheduler are no finer. */
const SLACK_MS = 4;

export class Congestion {
  window = WINDOW.first;
  private threshold = Infinity;
  private rttMs = FIRST_RTT_MS;
  private spreadMs = 0;
  private leastRttMs = Infinity;
  /** The window at the last loss, and when the curve is back there. */
  private plateau = { window: 0, at: 0 };

  /** After this long, an answer is late. */
  get patienceMs(): number {
    return this.rttMs + Math.max(4 * this.spreadMs, SLACK_MS);
  }

  onRoundTrip(ms: number): void {
    if (this.leastRttMs === Infinity) [this.rttMs, this.spreadMs] = [ms, ms / 2];
    this.spreadMs += (Math.abs(ms - this.rttMs) - this.spreadMs) / 4;
    this.rttMs += (ms - this.rttMs) / 8;
    this.leastRttMs = Math.min(this.leastRttMs, ms);
  }

  onDelivered(frames: number, now: number): void {
    const { window, plateau } = this;
    const curve = plateau.window + CUBIC_C * ((now + this.rttMs - plateau.at) / 1000) ** 3;
    // Each round trip: double at first; later follow the curve, and never be slower than Reno.
    const growth =
      window < this.threshold ? window : Math.max(1, Math.min(curve - window, window / 2));
    this.window = Math.min(WINDOW.most, window + (growth * frames) / window);
  }

  onLoss(now: number): void {
    const kept = this.rttMs - this.leastRttMs > QUEUE_MS ? KEPT.queueing : KEPT.otherwise;
    const climbMs = 1000 * Math.cbrt((this.window * (1 - kept)) / CUBIC_C);
    this.plateau = { window: this.window, at: now + climbMs };
    this.window = this.threshold = Math.max(WINDOW.least, this.window * kept);
  }

  /** After a silence the route may be another, so little that was learnt still holds. */
  restart(): void {
    this.window = Math.min(this.window, WINDOW.first);
    this.threshold = Infinity;
    this.leastRttMs = Infinity;
  }
}
