import type { Cancel, Clock } from '../util/clock.ts';
import { Timer, ScopeClosed, type Scope } from './scope.ts';

/** A long computation that yields wherever it may be paused. */
export type Steps<Result> = Generator<void, Result, void>;

/** How long a queue may work before it yields to the event loop. */
const SLICE_MS = 2;
/** How long one requester's job runs before the next requester's does. */
const QUANTUM_MS = 0.5;
/** Caps the pause after a step: one that seems to earn more was probably preempted. */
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
 * Shares the event loop among the requesters of costly work, by round robin. Each requester's jobs
 * run in order. An idle queue starts a job at once, and a busy one pauses between slices. The
 * caller must bound how many jobs wait.
 */
export class WorkQueue {
  /** The jobs that have not ended. */
  size = 0;
  /** Each requester's jobs. The requester to be served next comes first. */
  private readonly requesters = new Map<unknown, Set<Job>>();
  private readonly timer: Timer;
  private isWorking = false;
  /** When the queue will have paused long enough to bring its work so far down to `share`. */
  private pausesPaidAt = -Infinity;

  constructor(
    scope: Scope,
    private readonly clock: Pick<Clock, 'now'>,
    /** The fraction of the event loop's time that the queue takes if it is never empty. */
    private readonly share: number,
  ) {
    this.timer = new Timer(scope, () => this.work());
  }

  backlogOf(requester: unknown): number {
    return this.requesters.get(requester)?.size ?? 0;
  }

  /** `task` must not throw. */
  enqueue(requester: unknown, task: () => void): Cancel {
    const job = (): boolean => {
      task();
      return true;
    };
    this.add(requester, job);
    return () => this.remove(requester, job);
  }

  /** Rejects with what a step throws, or with ScopeClosed if the scope closes first. */
  runSteps<Result>(
    scope: Scope,
    requester: unknown,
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
        this.remove(requester, job);
        reject(new ScopeClosed());
      });
      if (!scope.closed) this.add(requester, job);
    });
  }

  /** As `runSteps`, for a task of one step. */
  run<Result>(scope: Scope, requester: unknown, task: () => Result): Promise<Result> {
    return this.runSteps(scope, requester, { next: () => ({ done: true, value: task() }) });
  }

  private add(requester: unknown, job: Job): void {
    this.requesters.set(requester, (this.requesters.get(requester) ?? new Set<Job>()).add(job));
    this.size++;
    if (!this.isWorking && !this.timer.isSet) this.work();
  }

  private remove(requester: unknown, job: Job): void {
    const jobs = this.requesters.get(requester);
    if (!jobs?.delete(job)) return;
    this.size--;
    if (jobs.size === 0) this.requesters.delete(requester);
  }

  private work(): void {
    const { clock, share } = this;
    this.isWorking = true;
    while (this.size > 0) {
      const startedAt = clock.now();
      const pauseOwed = this.pausesPaidAt - startedAt;
      if (pauseOwed > SLICE_MS / share - SLICE_MS) {
        this.timer.set(pauseOwed);
        break;
      }
      this.serveNextRequester(startedAt + QUANTUM_MS);
      const endedAt = clock.now();
      const pausesPaidAt = Math.max(this.pausesPaidAt, startedAt) + (endedAt - startedAt) / share;
      this.pausesPaidAt = Math.min(pausesPaidAt, endedAt + MAX_PAUSE_MS);
    }
    this.isWorking = false;
  }

  private serveNextRequester(deadline: number): void {
    const [[requester, jobs]] = this.requesters;
    const [job] = jobs;
    do {
      if (job()) this.remove(requester, job);
    } while (jobs.has(job) && this.clock.now() < deadline);

    const remaining = this.requesters.get(requester);
    this.requesters.delete(requester);
    if (remaining) this.requesters.set(requester, remaining);
  }
}
