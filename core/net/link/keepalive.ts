/**
 * Keeps a NAT's mapping alive on a quiet path that this node dialled, and learns its timeout.
 *
 * The peer probes at the end of each idle period. Keepalives are timed backwards from then, so that
 * its probe follows the longest silence. If the probe arrives, the mapping lasts that long. If it
 * does not, or the peer then reports that it receives nothing, the mapping had expired. The peer
 * needs to know nothing of this.
 */
import { Timer, type Scope } from '../../kernel/scope.ts';
import type { Clock } from '../../util/clock.ts';
import { Backoff } from '../../util/backoff.ts';
import { PEER_PROBE_GRACE_MS, QUIET_IDLE_MS } from './monitor.ts';

/** Into how many silences the keepalives cut an idle period. */
const SILENCES = { first: 2, most: 7 };
/** How far a trial exceeds the proven interval, and so the longest outage that it can cause. */
const TRIAL_STEP_MS = 4000;
/** The wait, after a mapping has expired, before a longer interval is tried again. */
const NEXT_TRIAL_MS = { first: 3_600_000, last: 86_400_000, growth: 2 };
/** A failure this soon after a long silence is blamed on an expired mapping. */
const EXPIRY_SHOWS_WITHIN_MS = 2500;
/** The peer may probe a tenth of the period early, which cuts the last silence short. */
const EARLY_PROBE_MS = QUIET_IDLE_MS / 10;
/** A keepalive that would follow a packet more closely than this is left out. */
const LEAST_SILENCE_MS = 500;

export class Keepalive {
  /** The longest that the path stays silent. At a whole idle period, no keepalive is sent. */
  intervalMs = QUIET_IDLE_MS / SILENCES.first;
  private readonly timer: Timer;
  private readonly trialWaits = new Backoff(NEXT_TRIAL_MS);
  private nextTrialAt = -Infinity;
  /** The interval has grown since the last expiry, so the next expiry lengthens the trial wait. */
  private hasGrown = true;
  private trialWaitMs = 0;
  /** The start of the peer's idle period: when it was last sent anything but a keepalive. */
  private periodBeganAt: number;
  private sentAt: number;
  private longSilenceEndedAt = -Infinity;
  /** The last packet ended an idle period in which the peer's probe never came. */
  private hasMissedProbe = false;
  /** The peer has dialled too. It then waits for this node's probes, and its own may not come. */
  private isMutual = false;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    scope: Scope,
    private readonly send: () => void,
  ) {
    this.periodBeganAt = this.sentAt = clock.now();
    this.timer = new Timer(scope, () => this.tick());
  }

  /** For every packet but a keepalive. */
  onSent(): void {
    const now = this.clock.now();
    this.hasMissedProbe = now - this.periodBeganAt > QUIET_IDLE_MS + PEER_PROBE_GRACE_MS;
    this.periodBeganAt = now;
    this.endSilence(now);
    if (!this.timer.isSet) this.schedule();
  }

  /** A probe came from a peer that receives this node, so the mapping survived the silence. */
  onProbed(): void {
    const now = this.clock.now();
    if (now < this.nextTrialAt) return;
    const survivedMs = Math.min(now - this.sentAt, this.intervalMs);
    const trialMs = Math.min(QUIET_IDLE_MS, survivedMs + TRIAL_STEP_MS);
    if (trialMs <= this.intervalMs) return;
    this.intervalMs = trialMs;
    this.hasGrown = true;
  }

  /** An answer shows that the path works, so a missed probe means that the mapping had expired. */
  onAnswered(): void {
    if (this.hasMissedProbe && !this.isMutual) this.onMappingExpired();
  }

  onPeerKeepalive(): void {
    this.isMutual = true;
  }

  /** The peer could not reach this node. That counts only if a long silence has just ended. */
  onMappingExpired(): void {
    const now = this.clock.now();
    if (now - this.longSilenceEndedAt > EXPIRY_SHOWS_WITHIN_MS) return;
    this.longSilenceEndedAt = -Infinity;
    // Equal silences are the shortest that so many keepalives can give.
    const silences = Math.floor(QUIET_IDLE_MS / (this.intervalMs - 1)) + 1;
    this.intervalMs = QUIET_IDLE_MS / Math.min(silences, SILENCES.most);
    if (this.hasGrown) this.trialWaitMs = this.trialWaits.next();
    this.hasGrown = false;
    this.nextTrialAt = now + this.trialWaitMs;
    this.schedule();
  }

  private endSilence(now: number): void {
    const isLong = now - this.sentAt > Math.max(this.intervalMs - EARLY_PROBE_MS, EARLY_PROBE_MS);
    if (isLong) this.longSilenceEndedAt = now;
    this.sentAt = now;
  }

  /** Undefined if this idle period needs no more keepalives. */
  private get dueAt(): number | undefined {
    const periodEndsAt = this.periodBeganAt + QUIET_IDLE_MS;
    const left = Math.floor((periodEndsAt - this.sentAt - LEAST_SILENCE_MS) / this.intervalMs);
    return left > 0 ? periodEndsAt - left * this.intervalMs : undefined;
  }

  private schedule(): void {
    const { dueAt } = this;
    if (dueAt === undefined) this.timer.cancel();
    else this.timer.set(Math.max(0, dueAt - this.clock.now()));
  }

  private tick(): void {
    const now = this.clock.now();
    if (now >= (this.dueAt ?? Infinity)) {
      this.endSilence(now);
      this.send();
    }
    this.schedule();
  }
}
