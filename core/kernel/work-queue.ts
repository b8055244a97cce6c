import type { Cancel, Clock } from '../util/clock.ts';
import { Alarm, ScopeClosed, type Scope } from './scope.ts';

/** A long computation that yields wherever it may be paused. */
export type Steps<Result> = Generator<void, Result, void>;

/** How long a queue may work before it lets packets pass. */
const SLICE_MS = 2;
/** How long one party's job runs before the next party's does. */
const QUANTUM_MS = 0.5;
/** A step that seems longer than this was probably preempted, which must not be paid for. */
const MAX_PAUSE_MS = 50;

/** Runs one step, and says whether it was the last. It must not throw. */
type Job = () => boolean;

export function runToEnd<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/**
 * Shares the event loop among the parties that ask for costly work, by round robin. A party's jobs
 * run in order. An idle queue starts a job at once, and a busy one pauses between slices.
 * How many jobs may wait is the caller's to bound.
 */
export class WorkQueue {
  /** The jobs that have not ended. */
  size = 0;
  /** The next party first. */
  private readonly parties = new Map<unknown, Set<Job>>();
  private readonly alarm: Alarm;
  private isWorking = false;
  /** When the work so far will have been balanced by pauses. */
  private balancedAt = -Infinity;

  constructor(
    scope: Scope,
    private readonly clock: Pick<Clock, 'now'>,
    /** The part of the event loop's time that a queue which is never empty takes. */
    private readonly share: number,
  ) {
    this.alarm = new Alarm(scope, () => this.work());
  }

  backlogOf(party: unknown): number {
    return this.parties.get(party)?.size ?? 0;
  }

  /** `task` must not throw. */
  enqueue(party: unknown, task: () => void): Cancel {
    const job = (): boolean => {
      task();
      return true;
    };
    this.add(party, job);
    return () => this.remove(party, job);
  }

  /** Rejects with what a step throws, or with ScopeClosed if the scope closes first. */
  runSteps<Result>(
    scope: Scope,
    party: unknown,
    steps: Iterator<void, Result, void>,
  ): Promise<Result> {
    return new Promise((resolve, reject: (error: Error) => void) => {
      const job = (): boolean => {
        try {
          const step = steps.next();
          if (!step.done) return false;
          resolve(step.value);
        } catch (error) {
          reject(error as Error);
        }
        forget();
        return true;
      };
      const forget = scope.defer(() => {
        this.remove(party, job);
        reject(new ScopeClosed());
      });
      if (!scope.closed) this.add(party, job);
    });
  }

  /** As `runSteps`, for a task of one step. */
  run<Result>(scope: Scope, party: unknown, task: () => Result): Promise<Result> {
    return this.runSteps(scope, party, { next: () => ({ done: true, value: task() }) });
  }

  private add(party: unknown, job: Job): void {
    this.parties.set(party, (this.parties.get(party) ?? new Set<Job>()).add(job));
    this.size++;
    if (!this.isWorking && !this.alarm.isSet) this.work();
  }

  private remove(party: unknown, job: Job): void {
    const jobs = this.parties.get(party);
    if (!jobs?.delete(job)) return;
    this.size--;
    if (jobs.size === 0) this.parties.delete(party);
  }

  private work(): void {
    const { clock, share } = this;
    this.isWorking = true;
    while (this.size > 0) {
      const startedAt = clock.now();
      const pauseOwed = this.balancedAt - startedAt;
      if (pauseOwed > SLICE_MS / share - SLICE_MS) {
        this.alarm.set(pauseOwed);
        break;
      }
      this.serveNextParty(startedAt + QUANTUM_MS);
      const endedAt = clock.now();
      const balancedAt = Math.max(this.balancedAt, startedAt) + (endedAt - startedAt) / share;
      this.balancedAt = Math.min(balancedAt, endedAt + MAX_PAUSE_MS);
    }
    this.isWorking = false;
  }

  private serveNextParty(deadline: number): void {
    const [[party, jobs]] = this.parties;
    const [job] = jobs;
    do {
      if (job()) this.remove(party, job);
    } while (jobs.has(job) && this.clock.now() < deadline);

    const remaining = this.parties.get(party);
    this.parties.delete(party);
    if (remaining) this.parties.set(party, remaining);
  }
}
