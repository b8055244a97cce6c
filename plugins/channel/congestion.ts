/**
 * The congestion window, by CUBIC (RFC 9438), and the retransmission timeout (RFC 6298), in those
 * RFCs' names. Windows count frames.
 */
import { WINDOW_SEGMENTS } from './wire.ts';

const CWND = { min: 4, initial: 10, max: WINDOW_SEGMENTS };
const C = 0.4;
/** The RFC has only 0.7. A loss with no queueing delay is more likely a radio's than congestion. */
const BETA_CUBIC = { queueing: 0.7, otherwise: 0.9 };
const QUEUEING_DELAY_MS = 3;
const INITIAL_RTT_MS = 100;
/** G in RFC 6298. Timers and the peer's scheduler are no finer. */
const GRANULARITY_MS = 4;

export class Cubic {
  cwnd = CWND.initial;
  private ssthresh = Infinity;
  private srttMs = INITIAL_RTT_MS;
  private rttVarMs = 0;
  private minRttMs = Infinity;
  /** The last congestion event: its time, cwnd before it, and how long W_cubic takes to regain that. */
  private epoch = { startedAt: 0, wMax: 0, kMs: 0 };

  get rtoMs(): number {
    return this.srttMs + Math.max(4 * this.rttVarMs, GRANULARITY_MS);
  }

  onRttSample(ms: number): void {
    if (this.minRttMs === Infinity) [this.srttMs, this.rttVarMs] = [ms, ms / 2];
    this.rttVarMs += (Math.abs(ms - this.srttMs) - this.rttVarMs) / 4;
    this.srttMs += (ms - this.srttMs) / 8;
    this.minRttMs = Math.min(this.minRttMs, ms);
  }

  onAcked(frames: number, now: number): void {
    const { cwnd, epoch } = this;
    const wCubic =
      epoch.wMax + C * ((now + this.srttMs - (epoch.startedAt + epoch.kMs)) / 1000) ** 3;
    // Per RTT, slow start doubles cwnd. Congestion avoidance follows W_cubic, but at least Reno's 1.
    const growth = cwnd < this.ssthresh ? cwnd : Math.max(1, Math.min(wCubic - cwnd, cwnd / 2));
    this.cwnd = Math.min(CWND.max, cwnd + (growth * frames) / cwnd);
  }

  onCongestionEvent(now: number): void {
    const isQueueing = this.srttMs - this.minRttMs > QUEUEING_DELAY_MS;
    const betaCubic = isQueueing ? BETA_CUBIC.queueing : BETA_CUBIC.otherwise;
    const kMs = 1000 * Math.cbrt((this.cwnd * (1 - betaCubic)) / C);
    this.epoch = { startedAt: now, wMax: this.cwnd, kMs };
    this.cwnd = this.ssthresh = Math.max(CWND.min, this.cwnd * betaCubic);
  }

  /** Returns to slow start, because the route may have changed during an outage. */
  restart(): void {
    this.cwnd = Math.min(this.cwnd, CWND.initial);
    this.ssthresh = this.minRttMs = Infinity;
  }
}
