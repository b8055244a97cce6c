/** A path's round-trip time and loss, as measured by its probes. */

const RECENT_SAMPLES = 8;
const MAX_OUTSTANDING = 32;
const ASSUMED_RTT_MS = 200;
const LOST_AFTER_MS = 1000;
/** The loss timeout before the first RTT sample. */
const FIRST_LOST_AFTER_MS = 10_000;
/** Loss is a moving average over this many probes, begun as if the first few were answered. */
const LOSS_WINDOW = { first: 8, most: 48 };
/** One outage loses many probes in a row, so only the first few count as loss. */
const COUNTED_IN_A_ROW = 2;
const BASE_RISES_OVER = 64;

interface Probe {
  readonly sentAt: number;
  readonly countsIfLost: boolean;
}

export class LinkQuality {
  /** The share of probes that got no answer, from 0 to 1. It covers both directions. */
  loss = 0;
  /** The round trip with empty queues: it falls at once, and rises slowly. */
  baseRttMs = 0;
  private readonly recentRtts: number[] = [];
  private readonly outstanding = new Map<number, Probe>();
  private lossWindow = LOSS_WINDOW.first;

  /** The least of the recent samples, so that queues under load do not count as distance. */
  get rttMs(): number | undefined {
    return this.recentRtts.length > 0 ? Math.min(...this.recentRtts) : undefined;
  }

  get rtoMs(): number {
    return 1.5 * (this.recentRtts.length > 0 ? Math.max(...this.recentRtts) : ASSUMED_RTT_MS);
  }

  onProbe(nonce: number, now: number, unansweredBefore: number): void {
    const isNew = this.recentRtts.length === 0;
    const deadline = now - Math.max(LOST_AFTER_MS, isNew ? FIRST_LOST_AFTER_MS : 2 * this.rtoMs);
    for (const [old, probe] of this.outstanding) {
      if (probe.sentAt > deadline && this.outstanding.size < MAX_OUTSTANDING) break;
      this.outstanding.delete(old);
      if (probe.countsIfLost) this.record(1);
    }
    this.outstanding.set(nonce, {
      sentAt: now,
      countsIfLost: unansweredBefore < COUNTED_IN_A_ROW,
    });
  }

  /** False if the probe is not outstanding. `endsOutage` discards the earlier measurements. */
  onAnswer(nonce: number, now: number, endsOutage: boolean): boolean {
    const probe = this.outstanding.get(nonce);
    if (!probe) return false;
    const rttMs = now - probe.sentAt;
    if (endsOutage) this.restart(rttMs);
    this.outstanding.delete(nonce);
    if (this.recentRtts.push(rttMs) > RECENT_SAMPLES) this.recentRtts.shift();
    this.baseRttMs = Math.min(rttMs, this.baseRttMs + (rttMs - this.baseRttMs) / BASE_RISES_OVER);
    this.record(0);
    return true;
  }

  private restart(rttMs: number): void {
    this.outstanding.clear();
    this.recentRtts.length = 0;
    this.loss = 0;
    this.lossWindow = LOSS_WINDOW.first;
    this.baseRttMs = rttMs;
  }

  private record(lost: 0 | 1): void {
    this.lossWindow = Math.min(LOSS_WINDOW.most, this.lossWindow + 1);
    this.loss += (lost - this.loss) / this.lossWindow;
  }
}
