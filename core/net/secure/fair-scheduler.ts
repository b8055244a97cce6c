import type { Clock } from '../../util/clock.ts';
import { FairQueue, type Source } from '../../util/fair-share.ts';
import { TokenBucket, type Rate } from '../../util/token-bucket.ts';
import { Timer, type Scope } from '../../kernel/scope.ts';

const MAX_WAITING = 256;
const SERVE_EVERY_MS = 10;
/** A slow job costs more tokens, so that a slow CPU spends no larger share of its time on jobs. */
const MS_PER_TOKEN = 1;

/** Runs a job for which a token was taken, and charges for the rest of the time that it took. */
export function runCharged(clock: Clock, budget: TokenBucket, job: () => void): void {
  const startedAt = clock.now();
  job();
  budget.charge(Math.max(0, (clock.now() - startedAt) / MS_PER_TOKEN - 1));
}

/** Runs costly jobs at a limited rate. Past that rate, their sources are served by round robin. */
export class FairScheduler {
  private readonly waiting = new FairQueue<() => void>(MAX_WAITING);
  private readonly budget: TokenBucket;
  private readonly timer: Timer;

  constructor(
    private readonly clock: Clock,
    scope: Scope,
    rate: Rate,
  ) {
    this.budget = new TokenBucket(clock, rate);
    this.timer = new Timer(scope, () => this.serve());
  }

  /** Returns false if a job, this one or another, was dropped for it. */
  submit(source: Source, job: () => void): boolean {
    if (this.waiting.size === 0 && this.budget.take()) {
      runCharged(this.clock, this.budget, job);
      return true;
    }
    this.timer.setIfIdle(SERVE_EVERY_MS);
    return this.waiting.push(source, job) === undefined;
  }

  private serve(): void {
    if (this.waiting.size === 0) return;
    // Set first, so that a job which throws does not strand the others.
    this.timer.set(SERVE_EVERY_MS);
    while (this.waiting.size > 0 && this.budget.take()) {
      runCharged(this.clock, this.budget, this.waiting.shift()!);
    }
  }
}
