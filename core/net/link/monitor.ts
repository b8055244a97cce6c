/**
 * Probes one path, to measure it and to detect its failure. One timer drives these states, which
 * follow from `isUp` and `unansweredProbes`:
 *
 *     down      !isUp                Probes with backoff. Only an answer, which proves both
 *                                    directions, brings the path up.
 *     up        none unanswered      Probes when traffic gets no reply, to measure, or when idle.
 *     probing   some unanswered      Retransmits quickly. Any received packet leads back to up.
 *     suspect   >= SUSPECT_PROBES    The same, but traffic moves. MAX_PROBES leads to down.
 */
import { Timer, type Scope } from '../../kernel/scope.ts';
import type { Platform } from '../../platform/platform.ts';
import { LinkQuality } from './quality.ts';

/** `busyMs` spaces the probes that traffic triggers. `idleMs` of silence triggers one too. */
const NORMAL = { busyMs: 250, idleMs: 5000 };
export const QUIET_IDLE_MS = 28_000;
/** For metered links. Where a NAT forgets sooner, keepalives fill the gap. */
const QUIET = { busyMs: 5000, idleMs: QUIET_IDLE_MS };
/** An end that waits for the peer's probe allows this much for a late timer. */
export const PEER_PROBE_GRACE_MS = 500;
/** Such an end still sends its own probe this often, to measure the path. */
const MEASURE_EVERY_MS = 180_000;

const BUSY_FOR_MS = 1000;
/** Two-way traffic proves liveness, but RTT and loss need a probe after this many batches. */
const BATCHES_PER_PROBE = 12;
/** A path that comes up is measured at the busy rate for this many probes. */
const WARM_UP_PROBES = 12;
/** The path is down after this many unanswered probes. 30% loss each way seldom loses them all. */
const MAX_PROBES = 14;
const RETRY_MS = { busy: 45, idle: 90 };
const DOWN_RETRY_MS = { first: 100, last: 2000 };
/** With this many unanswered, of which all but the last are overdue, another path is preferred. */
const SUSPECT_PROBES = 3;
/** An address that has never answered may be spoofed, so it is retried only this many times. */
const MAX_CHALLENGES = 5;

export interface MonitoredPath {
  readonly isQuiet: boolean;
  /** This end learns its NAT's timeout from the peer's idle probes, so the peer goes first. */
  readonly awaitsProbes: boolean;
  nextNonce(): number;
  sendProbe(nonce: number): void;
  onProbeTimeout(): void;
  onUp(): void;
  onDown(): void;
  onMeasured(): void;
}

export class LinkMonitor {
  isUp = false;
  /** An address that has answered once is probed for as long as it is down. */
  hasBeenUp = false;
  readonly quality = new LinkQuality();
  private readonly timer: Timer;
  /** When the last packet arrived while the path was up. The idle period runs from here. */
  private receivedAt = 0;
  /** When the last probe was sent. Retransmissions and measurements are timed from here. */
  private probedAt = 0;
  /** BUSY_FOR_MS after the last batch either way. Until then, probes are retransmitted faster. */
  private busyUntil = -Infinity;
  /** When the first batch was sent that no received packet has followed; Infinity if none. */
  private unansweredSince = Infinity;
  /** Batches either way since the last probe. Enough of them call for a measurement. */
  private batchesSinceProbe = 0;
  /** Batches since the path was last idle. Many mean a stream, whose end triggers a probe. */
  private batchesSinceIdle = 0;
  /** When the timer fires, so that traffic resets it only to bring it forward. */
  private timerDueAt = Infinity;
  /** Probes sent since the last receive, or since going down. It selects the state. */
  private unansweredProbes = 0;
  private warmUpProbesLeft = 0;

  constructor(
    private readonly platform: Platform,
    scope: Scope,
    private readonly path: MonitoredPath,
  ) {
    this.timer = new Timer(scope, () => this.tick());
  }

  get isSuspect(): boolean {
    return this.unansweredProbes >= SUSPECT_PROBES;
  }

  onAlive(): void {
    if (!this.isUp) return;
    this.receivedAt = this.platform.now();
    this.unansweredSince = Infinity;
    this.unansweredProbes = 0;
  }

  onSent(): void {
    const now = this.platform.now();
    this.unansweredSince = Math.min(this.unansweredSince, now);
    this.onBatches(1, now);
  }

  onReceived(): void {
    this.onAlive();
    this.onBatches(1, this.receivedAt);
  }

  /** The forwarder reports afterwards, and knows of packets but not of batches. */
  onForwardedSent(packets: number, unansweredMsAgo: number | undefined): void {
    const now = this.platform.now();
    if (unansweredMsAgo !== undefined) {
      const since = Math.max(now - unansweredMsAgo, this.receivedAt);
      this.unansweredSince = Math.min(this.unansweredSince, since);
    }
    this.onBatches(packets, now);
  }

  onForwardedReceived(packets: number, msAgo: number): void {
    const receivedAt = Math.max(this.receivedAt, this.platform.now() - msAgo);
    this.onAlive();
    this.receivedAt = receivedAt;
    this.onBatches(packets, receivedAt);
  }

  /** False if the nonce is not of an outstanding probe on this path. */
  onAnswer(nonce: number): boolean {
    const wasUp = this.isUp;
    if (!this.quality.onAnswer(nonce, this.platform.now(), !wasUp)) return false;
    this.isUp = this.hasBeenUp = true;
    this.onAlive();
    if (!wasUp) {
      this.warmUpProbesLeft = this.path.isQuiet ? 0 : WARM_UP_PROBES;
      // This probe tells the peer that this end is up, which brings its own end up sooner.
      this.probe();
      this.path.onUp();
    }
    this.path.onMeasured();
    return true;
  }

  /** Probes now, unless a probe is outstanding or, on a path that is down, was just sent. */
  check(): void {
    const isRecent = this.platform.now() - this.probedAt < DOWN_RETRY_MS.first;
    if (this.isUp ? this.unansweredProbes === 0 : !isRecent) this.probe();
  }

  probe(): void {
    const nonce = this.path.nextNonce();
    this.probedAt = this.platform.now();
    this.quality.onProbe(nonce, this.probedAt, this.unansweredProbes);
    this.unansweredProbes++;
    if (this.warmUpProbesLeft > 0) this.warmUpProbesLeft--;
    this.batchesSinceProbe = 0;
    this.wakeAt(this.probedAt + this.probeTimeoutMs());
    this.path.sendProbe(nonce);
  }

  private onBatches(count: number, now: number): void {
    this.batchesSinceIdle = now > this.busyUntil ? count : this.batchesSinceIdle + count;
    this.busyUntil = now + BUSY_FOR_MS;
    this.batchesSinceProbe += count;
    const wantedAt = this.busyProbeAt();
    if (this.unansweredProbes === 0 && wantedAt < this.timerDueAt) this.wakeAt(wantedAt);
  }

  private wakeAt(time: number): void {
    this.timerDueAt = time;
    this.timer.set(Math.max(0, time - this.platform.now()));
  }

  private markDown(): void {
    this.isUp = false;
    this.unansweredProbes = 0;
    this.probe();
    this.path.onDown();
  }

  private tick(): void {
    if (!this.isUp) {
      return this.hasBeenUp || this.unansweredProbes < MAX_CHALLENGES ? this.probe() : undefined;
    }
    if (this.unansweredProbes >= MAX_PROBES) return this.markDown();
    if (this.unansweredProbes > 0) {
      this.probe();
      return this.path.onProbeTimeout();
    }
    const { idleMs } = this.intervals;
    const isAwaiting = this.path.awaitsProbes && this.receivedAt - this.probedAt < MEASURE_EVERY_MS;
    const idleAt = isAwaiting
      ? this.receivedAt + idleMs + PEER_PROBE_GRACE_MS + this.quality.rtoMs
      : this.receivedAt + idleMs * 0.9;
    const jitterMs = isAwaiting ? PEER_PROBE_GRACE_MS : idleMs * 0.1;
    const busyAt = this.busyProbeAt();
    if (this.platform.now() >= Math.min(idleAt, busyAt)) return this.probe();
    // One end's probe serves both. Jitter decides whose, so that both get measurements.
    this.wakeAt(Math.min(busyAt, idleAt + jitterMs * this.platform.random()));
  }

  /** The retransmission timeout of the probe just sent. The first and last also wait for an RTT. */
  private probeTimeoutMs(): number {
    if (!this.isUp) {
      const last = this.path.isQuiet ? QUIET.idleMs : DOWN_RETRY_MS.last;
      return Math.min(last, DOWN_RETRY_MS.first * 1.5 ** this.unansweredProbes);
    }
    const gap = this.probedAt > this.busyUntil ? RETRY_MS.idle : RETRY_MS.busy;
    const isFirstOrLast = this.unansweredProbes === 1 || this.unansweredProbes === MAX_PROBES;
    return isFirstOrLast ? gap + this.quality.rtoMs : gap;
  }

  /** When traffic or a warm-up calls for a probe; Infinity if neither does. */
  private busyProbeAt(): number {
    const wantsMeasuring = this.warmUpProbesLeft > 0 || this.batchesSinceProbe >= BATCHES_PER_PROBE;
    // If a stream stops, this end's address may have changed, which only its probe can reveal.
    const wasStream =
      this.batchesSinceIdle >= BATCHES_PER_PROBE && this.probedAt < this.busyUntil - BUSY_FOR_MS;
    const since = Math.min(
      this.unansweredSince,
      wantsMeasuring ? this.probedAt : Infinity,
      wasStream ? this.receivedAt : Infinity,
    );
    return since + this.intervals.busyMs;
  }

  private get intervals(): typeof NORMAL {
    return this.path.isQuiet ? QUIET : NORMAL;
  }
}
