/**
 * Finds the largest frame that one path carries, by padded probes (as in RFC 8899): ICMP is too
 * often filtered. It asks only about sizes that traffic needs.
 */
import { Timer, type Scope } from '../../kernel/scope.ts';
import type { Clock } from '../../util/clock.ts';
import { Backoff } from '../../util/backoff.ts';

/** Handshakes need this much, so a path with less would not be up. */
const MIN_FRAME_BYTES = 512;

const MAX_PROBES = 3;
const SLACK_MS = 20;
/** RFC 8899's PMTU_RAISE_TIMER. It starts short, because loss can be mistaken for a limit. */
const RAISE_TIMER_MS = { first: 2000, last: 600_000, growth: 3 };
/** A peer reports sizes in this unit, in six spare bits of its answers. */
const REPORT_UNIT = 32;

export interface ProbedPath {
  readonly usualMtu: number;
  readonly rtoMs: number;
  sendSizeProbe(frameBytes: number): void;
  /** `bytes` may have changed. */
  onMtuChanged(): void;
}

export function sizeReport(frameBytes: number): number {
  return Math.ceil(frameBytes / REPORT_UNIT);
}

export class PathMtu {
  /** The PLPMTU: the largest frame that is known to pass. */
  bytes = MIN_FRAME_BYTES;
  /** The smallest frame that is known not to pass. */
  private tooBig = Infinity;
  private trial?: { readonly size: number; readonly isRaise: boolean; probeCount: number };
  private readonly timer: Timer;
  private readonly raiseTimer = new Backoff(RAISE_TIMER_MS);
  private largestSent = 0;
  private largestBeforeProbe = 0;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    scope: Scope,
    private readonly path: ProbedPath,
  ) {
    this.timer = new Timer(scope, () => this.attempt());
  }

  /** Restarts the search, since a path that comes back may have another MTU. */
  forget(): void {
    this.endTrial();
    this.bytes = MIN_FRAME_BYTES;
    this.tooBig = Infinity;
  }

  /** Traffic needs frames of this size, which is more than `bytes`. */
  want(size: number): void {
    if (this.trial) return;
    const usual = this.path.usualMtu;
    if (size < this.tooBig) this.try(usual < this.tooBig ? Math.max(size, usual) : size);
    else if (this.raiseTimer.isDue(this.clock.now())) this.try(this.tooBig, true);
  }

  onSent(size: number): void {
    if (size > this.largestSent) this.largestSent = size;
  }

  /** A liveness probe has been sent. Its answer reports on the frames that preceded it. */
  onProbe(): void {
    this.largestBeforeProbe = this.largestSent;
    this.largestSent = 0;
  }

  /** Black hole detection: if the largest frame sent did not arrive, the MTU may have shrunk. */
  onReport(report: number): void {
    const size = this.largestBeforeProbe;
    if (!this.trial && size > MIN_FRAME_BYTES && sizeReport(size) > report) this.try(size);
  }

  /** A size probe was acknowledged. A late acknowledgement counts as well. */
  onArrived(size: number): void {
    this.bytes = Math.max(this.bytes, size);
    this.path.onMtuChanged();
    if (size >= this.tooBig) this.tooBig = Infinity;
    if (this.trial && size >= this.trial.size) this.bisect();
  }

  private try(size: number, isRaise = false): void {
    this.trial = { size, isRaise, probeCount: 0 };
    this.attempt();
  }

  private attempt(): void {
    const trial = this.trial!;
    if (trial.probeCount++ < MAX_PROBES) {
      this.timer.set(this.path.rtoMs + SLACK_MS);
      return this.path.sendSizeProbe(trial.size);
    }
    this.tooBig = trial.size;
    if (this.bytes >= trial.size) this.bytes = MIN_FRAME_BYTES;
    this.path.onMtuChanged();
    if (!trial.isRaise) this.raiseTimer.restart(this.clock.now());
    this.bisect();
  }

  private bisect(): void {
    this.endTrial();
    const gap = this.tooBig - this.bytes;
    if (gap > 1 && gap < Infinity) this.try(this.bytes + (gap >> 1));
  }

  private endTrial(): void {
    this.trial = undefined;
    this.timer.cancel();
  }
}
