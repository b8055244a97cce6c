import type { Cancel } from '../util/clock.ts';
import { basicTypes, option } from '../util/options.ts';
import type { Scope } from './scope.ts';

/** A task that reports its results one by one, such as a search. */
export interface StreamingTask {
  /** Resolves after the last result: true if the task finished, false if it was cut short. */
  readonly done: Promise<boolean>;
  readonly cancel: Cancel;
  /** Once it is done: why results may be missing, such as a limit that was met. */
  readonly incomplete?: string;
}

/** How a streaming task says how far it has come. */
export interface Progress {
  /** Why results would be missing if it ended now. */
  incomplete?: string;
}

/** Begins the error of a command whose results, as streamed, are true but may not be all. */
export const INCOMPLETE = 'the answer is incomplete: ';
export const NO_ANSWER = 'some nodes did not answer in time';

export const strictOption = option(basicTypes.boolean, '0', `Fail if ${NO_ANSWER}.`);

/** A limit always fails a command. A timeout is how its caller chose to end it, unless it is strict. */
export function throwIfIncomplete({ incomplete }: StreamingTask, isStrict: boolean): void {
  if (incomplete && (isStrict || incomplete !== NO_ANSWER)) {
    throw new Error(INCOMPLETE + incomplete);
  }
}

/**
 * Runs a task in a scope of its own, until it ends, calls `finish`, is cancelled or runs out of time.
 * It starts on a later turn, so that nothing is reported before the caller has the result.
 */
export function runStreaming(
  parent: Scope,
  timeoutMs: number,
  task: (scope: Scope, finish: () => void, progress: Progress) => Promise<void>,
): StreamingTask {
  const scope = parent.child();
  let hasEnded = false;
  const finish = (): void => {
    hasEnded ||= !scope.closed;
    scope.close();
  };
  const progress: Progress = { incomplete: 'it was stopped before it began' };
  let incomplete: string | undefined;
  const done = new Promise<boolean>((resolve) =>
    scope.defer(() => {
      ({ incomplete } = progress);
      resolve(hasEnded && incomplete === undefined);
    }),
  );
  if (timeoutMs < Infinity) scope.after(timeoutMs, () => scope.close());
  scope.after(0, () => {
    progress.incomplete = undefined;
    scope.spawn(() => task(scope, finish, progress).then(finish));
  });
  return {
    done,
    cancel: () => scope.close(),
    get incomplete() {
      return incomplete;
    },
  };
}

/** Waits for a streaming task, and cancels it if the scope closes first. */
export function awaitStreaming(scope: Scope, running: StreamingTask): Promise<boolean> {
  const forget = scope.defer(running.cancel);
  return scope.within(running.done.finally(forget));
}
