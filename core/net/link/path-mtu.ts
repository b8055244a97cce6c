/**
 * Finds the largest frame that one path carries, by padded probes (as in RFC 8899): ICMP is too
 * often filtered. It asks only about sizes that traffic needs.
 */
import { Alarm, type Scope } from '../../kernel/scope.ts';
import type { Clock } from '../../util/clock.ts';
import { Backoff } from '../../util/backoff.ts';

/** Handshakes need this much, so a path with less would not be up. */
const MIN_FRAME_BYTES = 512;

const ATTEMPTS = 3;
const SLACK_MS = 20;
/** Loss can pass for a limit, so a limit is doubted soon at first. */
const DOUBT_MS = { first: 2000, last: 600_000, growth: 3 };
/** A peer reports sizes in this unit, in six spare bits of its answers. */
const REPORT_UNIT = 32;

export interface Sized {
  readonly usualMtu: number;
  readonly answerWithinMs: number;
  sendSizeProbe(frameBytes: number): void;
}

export function sizeReport(frameBytes: number): number {
  return Math.ceil(frameBytes / REPORT_UNIT);
}

export class PathMtu {
  /** Known to pass. */
  bytes = MIN_FRAME_BYTES;
  /** Known not to. */
  private tooBig = Infinity;
  private trial?: { readonly size: number; readonly isDoubt: boolean; attempts: number };
  private readonly alarm: Alarm;
  private readonly doubt = new Backoff(DOUBT_MS);
  private largestSent = 0;
  private largestBeforeProbe = 0;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    scope: Scope,
    private readonly path: Sized,
  ) {
    this.alarm = new Alarm(scope, () => this.attempt());
  }

  /** What was learnt may not hold for a path that comes back. */
  forget(): void {
    this.endTrial();
    this.bytes = MIN_FRAME_BYTES;
    this.tooBig = Infinity;
  }

  /** Frames of this size are wanted, and it is more than `bytes`. */
  want(size: number): void {
    if (this.trial) return;
    const usual = this.path.usualMtu;
    if (size < this.tooBig) this.try(usual < this.tooBig ? Math.max(size, usual) : size);
    else if (this.doubt.isDue(this.clock.now())) this.try(this.tooBig, true);
  }

  onSent(size: number): void {
    if (size > this.largestSent) this.largestSent = size;
  }

  /** An ordinary probe has left, behind all that was sent before. */
  onProbe(): void {
    this.largestBeforeProbe = this.largestSent;
    this.largestSent = 0;
  }

  /** Its answer tells the largest frame that arrived. If a larger one did not, the path may have shrunk. */
  onReport(report: number): void {
    const size = this.largestBeforeProbe;
    if (!this.trial && size > MIN_FRAME_BYTES && sizeReport(size) > report) this.try(size);
  }

  /** A late answer is as good as a prompt one. */
  onArrived(size: number): void {
    this.bytes = Math.max(this.bytes, size);
    if (size >= this.tooBig) this.tooBig = Infinity;
    if (this.trial && size >= this.trial.size) this.narrow();
  }

  private try(size: number, isDoubt = false): void {
    this.trial = { size, isDoubt, attempts: 0 };
    this.attempt();
  }

  private attempt(): void {
    const trial = this.trial!;
    if (trial.attempts++ < ATTEMPTS) {
      this.alarm.set(this.path.answerWithinMs + SLACK_MS);
      return this.path.sendSizeProbe(trial.size);
    }
    this.tooBig = trial.size;
    if (this.bytes >= trial.size) this.bytes = MIN_FRAME_BYTES;
    if (!trial.isDoubt) this.doubt.restart(this.clock.now());
    this.narrow();
  }

  private narrow(): void {
    this.endTrial();
    const gap = this.tooBig - this.bytes;
    if (gap > 1 && gap < Infinity) this.try(this.bytes + (gap >> 1));
  }

  private endTrial(): void {
    this.trial = undefined;
    this.alarm.cancel();
  }
}
