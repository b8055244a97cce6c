/**
 * Probes one path, to measure it and to notice its death. A path is down when a whole train of
 * probes meets silence, and up again only when a probe is answered, which proves both directions.
 */
import { Alarm, type Scope } from '../../kernel/scope.ts';
import type { Platform } from '../../platform/platform.ts';
import { LinkQuality } from './quality.ts';

interface Pace {
  /** The least time between probes that traffic calls for. */
  readonly busyMs: number;
  /** Of silence before an idle link is probed. */
  readonly idleMs: number;
}

const NORMAL: Pace = { busyMs: 250, idleMs: 5000 };
export const QUIET_IDLE_MS = 28_000;
/** For metered links. Where a NAT forgets sooner, keepalives fill the gap. */
const QUIET: Pace = { busyMs: 5000, idleMs: QUIET_IDLE_MS };
/** An end that waits for the peer's probe allows so much for a late timer. */
export const PEER_PROBE_GRACE_MS = 500;
/** Such an end still probes first now and then, to measure the path. */
const MEASURE_EVERY_MS = 180_000;

const BUSY_FOR_MS = 1000;
/** Traffic both ways shows life by itself, but the link must still be measured now and then. */
const BATCHES_PER_PROBE = 12;
/** A new link is measured at the busy pace for this many probes. */
const WARM_UP_PROBES = 12;
/** Enough that a link which loses 30% each way seldom loses them all. */
const TRAIN_PROBES = 14;
const TRAIN_GAP_MS = { busy: 45, idle: 90 };
const DOWN_GAP_MS = { first: 100, last: 2000 };
/** With this many unanswered, of which all but the last are overdue, another path is preferred. */
const SUSPECT_PROBES = 3;
/** An address that has never answered may be a stranger's, and gets only so many unasked. */
const CHALLENGES = 5;

export interface Monitored {
  readonly isQuiet: boolean;
  /** It learns from the peer's idle probes, so it lets the peer go first. */
  readonly awaitsProbes: boolean;
  nextNonce(): number;
  sendProbe(nonce: number): void;
  /** A probe is overdue. */
  onSilence(): void;
  onUp(): void;
  onDown(): void;
  onMeasured(): void;
}

export class LinkMonitor {
  isUp = false;
  hasBeenUp = false;
  readonly quality = new LinkQuality();
  private readonly alarm: Alarm;
  private heardAt = 0;
  private probedAt = 0;
  private busyUntil = -Infinity;
  /** When something was first sent that nothing has been heard after. */
  private unheardSince = Infinity;
  private batchesSinceProbe = 0;
  /** Since the link was last idle. */
  private batchesInSpell = 0;
  private dueAt = Infinity;
  /** Probes since the peer was last heard. */
  private unanswered = 0;
  private warmUp = 0;

  constructor(
    private readonly platform: Platform,
    scope: Scope,
    private readonly path: Monitored,
  ) {
    this.alarm = new Alarm(scope, () => this.tick());
  }

  get isSuspect(): boolean {
    return this.unanswered >= SUSPECT_PROBES;
  }

  onHeard(): void {
    if (!this.isUp) return;
    this.heardAt = this.platform.now();
    this.unheardSince = Infinity;
    this.unanswered = 0;
  }

  onSent(): void {
    const now = this.platform.now();
    this.unheardSince = Math.min(this.unheardSince, now);
    this.onBatch(now);
  }

  onReceived(): void {
    this.onHeard();
    this.onBatch(this.heardAt);
  }

  /** False for an answer that this path does not await. */
  onAnswer(nonce: number): boolean {
    const wasUp = this.isUp;
    if (!this.quality.onAnswer(nonce, this.platform.now(), !wasUp)) return false;
    this.isUp = this.hasBeenUp = true;
    this.onHeard();
    if (!wasUp) {
      this.warmUp = this.path.isQuiet ? 0 : WARM_UP_PROBES;
      // The peer's end comes up sooner for hearing that this one has.
      this.probe();
      this.path.onUp();
    }
    this.path.onMeasured();
    return true;
  }

  /** Probes now, unless that has just been done. */
  check(): void {
    const isRecent = this.platform.now() - this.probedAt < DOWN_GAP_MS.first;
    if (this.isUp ? this.unanswered === 0 : !isRecent) this.probe();
  }

  /** Probes now, out of turn. */
  probe(): void {
    const nonce = this.path.nextNonce();
    this.probedAt = this.platform.now();
    this.quality.onProbe(nonce, this.probedAt, this.unanswered);
    this.unanswered++;
    if (this.warmUp > 0) this.warmUp--;
    this.batchesSinceProbe = 0;
    this.wakeAt(this.probedAt + this.patience());
    this.path.sendProbe(nonce);
  }

  private onBatch(now: number): void {
    this.batchesInSpell = now > this.busyUntil ? 1 : this.batchesInSpell + 1;
    this.busyUntil = now + BUSY_FOR_MS;
    this.batchesSinceProbe++;
    const wantedAt = this.busyProbeAt();
    if (this.unanswered === 0 && wantedAt < this.dueAt) this.wakeAt(wantedAt);
  }

  private wakeAt(time: number): void {
    this.dueAt = time;
    this.alarm.set(Math.max(0, time - this.platform.now()));
  }

  private markDown(): void {
    this.isUp = false;
    this.unanswered = 0;
    this.probe();
    this.path.onDown();
  }

  private tick(): void {
    if (!this.isUp) {
      return this.hasBeenUp || this.unanswered < CHALLENGES ? this.probe() : undefined;
    }
    if (this.unanswered >= TRAIN_PROBES) return this.markDown();
    if (this.unanswered > 0) {
      this.probe();
      return this.path.onSilence();
    }
    const { idleMs } = this.pace;
    const isAwaiting = this.path.awaitsProbes && this.heardAt - this.probedAt < MEASURE_EVERY_MS;
    const idleAt = isAwaiting
      ? this.heardAt + idleMs + PEER_PROBE_GRACE_MS + this.quality.answerWithinMs
      : this.heardAt + idleMs * 0.9;
    const spreadMs = isAwaiting ? PEER_PROBE_GRACE_MS : idleMs * 0.1;
    const busyAt = this.busyProbeAt();
    if (this.platform.now() >= Math.min(idleAt, busyAt)) return this.probe();
    // Only one end need ask. Chance picks which, so that both get measurements.
    this.wakeAt(Math.min(busyAt, idleAt + spreadMs * this.platform.random()));
  }

  /** How long to wait for the probe just sent. */
  private patience(): number {
    if (!this.isUp) {
      const last = this.path.isQuiet ? QUIET.idleMs : DOWN_GAP_MS.last;
      return Math.min(last, DOWN_GAP_MS.first * 1.5 ** this.unanswered);
    }
    const gap = this.probedAt > this.busyUntil ? TRAIN_GAP_MS.idle : TRAIN_GAP_MS.busy;
    const isEndOfTrain = this.unanswered === 1 || this.unanswered === TRAIN_PROBES;
    return isEndOfTrain ? gap + this.quality.answerWithinMs : gap;
  }

  /** When traffic or a warm-up calls for a probe; Infinity if neither does. */
  private busyProbeAt(): number {
    const wantsMeasuring = this.warmUp > 0 || this.batchesSinceProbe >= BATCHES_PER_PROBE;
    // When a stream stops, it may be this end that has moved, and only it can say where to.
    const wasStream =
      this.batchesInSpell >= BATCHES_PER_PROBE && this.probedAt < this.busyUntil - BUSY_FOR_MS;
    const since = Math.min(
      this.unheardSince,
      wantsMeasuring ? this.probedAt : Infinity,
      wasStream ? this.heardAt : Infinity,
    );
    return since + this.pace.busyMs;
  }

  private get pace(): Pace {
    return this.path.isQuiet ? QUIET : NORMAL;
  }
}
