import type { Clock } from '../../util/clock.ts';
import { FairQueue, type Source } from '../../util/fair-share.ts';
import { TokenBucket, type Rate } from '../../util/token-bucket.ts';
import { Timer, type Scope } from '../../kernel/scope.ts';

const MAX_WAITING = 256;
const SERVE_EVERY_MS = 10;
/** After so much work in a row, packets and timers get a turn, whatever is left of the budget. */
const SLICE_MS = 20;
/** A slow job costs more tokens, so that a slow CPU spends no larger share of its time on jobs. */
const MS_PER_TOKEN = 1;

/** Runs a job for which a token was taken, and charges for the rest of the time that it took. */
export function runCharged(clock: Clock, budget: TokenBucket, job: () => void): void {
  const startedAt = clock.now();
  job();
  budget.charge(Math.max(0, (clock.now() - startedAt) / MS_PER_TOKEN - 1));
}

interface Waiting {
  job: () => void;
  readonly sender?: string;
}

/** Runs costly jobs at a limited rate. Past that rate, their sources are served by round robin. */
export class FairScheduler {
  private readonly waiting = new FairQueue<Waiting>(MAX_WAITING);
  private readonly bySender = new Map<string | undefined, Waiting>();
  private readonly budget: TokenBucket;
  private readonly timer: Timer;
  /** The time that jobs have taken since the timer last fired. */
  private spentMs = 0;

  constructor(
    private readonly clock: Clock,
    scope: Scope,
    rate: Rate,
  ) {
    this.budget = new TokenBucket(clock, rate);
    this.timer = new Timer(scope, () => this.serve());
  }

  /**
   * Returns false if a job, this one or another, was dropped for it. A sender's job replaces the one
   * that it has waiting, and keeps its place: by its turn the sender would have given up on that.
   */
  submit(source: Source, job: () => void, sender?: string): boolean {
    const earlier = this.bySender.get(sender);
    if (earlier) {
      earlier.job = job;
      return false;
    }
    this.timer.setIfIdle(SERVE_EVERY_MS);
    if (this.waiting.size === 0 && this.mayRun()) {
      this.run(job);
      return true;
    }
    const entry = { job, sender };
    if (sender !== undefined) this.bySender.set(sender, entry);
    const dropped = this.waiting.push(source, entry);
    if (dropped) this.bySender.delete(dropped.sender);
    return dropped === undefined;
  }

  private serve(): void {
    this.spentMs = 0;
    if (this.waiting.size === 0) return;
    // Set first, so that a job which throws does not strand the others.
    this.timer.set(SERVE_EVERY_MS);
    while (this.waiting.size > 0 && this.mayRun()) {
      const { job, sender } = this.waiting.shift()!;
      this.bySender.delete(sender);
      this.run(job);
    }
  }

  private mayRun(): boolean {
    return this.spentMs < SLICE_MS && this.budget.take();
  }

  private run(job: () => void): void {
    const startedAt = this.clock.now();
    runCharged(this.clock, this.budget, job);
    this.spentMs += this.clock.now() - startedAt;
  }
}
