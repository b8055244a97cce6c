import type { Cancel, Clock } from '../util/clock.ts';

/** Ends a task that was waiting when its scope closed. Let it pass: `spawn` expects it. */
export class ScopeClosed extends Error {
  constructor() {
    super('stopped before it was done');
  }
}

/**
 * Owns timers, handlers and other resources, and ends them all when it closes. Whatever they throw goes to
 * the scope's error handler, never to the code that happened to call them.
 */
export class Scope {
  private readonly cleanups = new Set<() => void>();
  private isClosed = false;

  constructor(
    private readonly clock: Clock,
    readonly fail: (error: unknown) => void,
  ) {}

  get closed(): boolean {
    return this.isClosed;
  }

  /** Runs `cleanup` when the scope closes, or now if it has. Call the result to unregister it. */
  defer(cleanup: () => void): Cancel {
    const entry = (): void => cleanup();
    if (this.isClosed) entry();
    else this.cleanups.add(entry);
    return () => void this.cleanups.delete(entry);
  }

  /** Wraps a callback so that it cannot throw, and does nothing once the scope has closed. */
  guard<Args extends unknown[], Result>(
    callback: (...args: Args) => Result,
  ): (...args: Args) => Result | undefined {
    return (...args) => {
      if (this.isClosed) return undefined;
      try {
        return callback(...args);
      } catch (error) {
        this.fail(error);
        return undefined;
      }
    };
  }

  after(delayMs: number, callback: () => void): Cancel {
    const cancel = (): void => {
      cancelTimer();
      this.cleanups.delete(cancel);
    };
    const cancelTimer = this.clock.setTimer(delayMs, () => {
      this.cleanups.delete(cancel);
      this.guard(callback)();
    });
    if (this.isClosed) cancelTimer();
    else this.cleanups.add(cancel);
    return cancel;
  }

  every(intervalMs: number, callback: () => void): void {
    this.after(intervalMs, () => {
      this.every(intervalMs, callback);
      callback();
    });
  }

  /** Settles as `promise` does, or rejects with ScopeClosed if the scope closes first. */
  within<T>(promise: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const forget = this.defer(() => reject(new ScopeClosed()));
      promise.finally(forget).then(resolve, reject);
    });
  }

  sleep(delayMs: number): Promise<void> {
    return this.within(new Promise((resolve) => this.after(delayMs, resolve)));
  }

  spawn(task: () => Promise<void>): void {
    task().catch((error: unknown) => {
      if (!this.isClosed) this.fail(error);
    });
  }

  /** A scope that may close sooner than this one, but not later. */
  child(fail = this.fail): Scope {
    const child = new Scope(this.clock, fail);
    child.defer(this.defer(() => child.close()));
    return child;
  }

  /** Runs the cleanups in the reverse order of their registration. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const cleanup of [...this.cleanups].reverse()) {
      try {
        cleanup();
      } catch (error) {
        this.fail(error);
      }
    }
    this.cleanups.clear();
  }
}

/** A restartable one-shot timer, which ends with its scope. */
export class Timer {
  private cancelTimer?: Cancel;
  private readonly fire: () => void;

  constructor(
    private readonly scope: Scope,
    callback: () => void,
  ) {
    this.fire = () => {
      this.cancelTimer = undefined;
      callback();
    };
  }

  get isSet(): boolean {
    return this.cancelTimer !== undefined;
  }

  /** Starts the timer, or restarts it if it is pending. */
  set(delayMs: number): void {
    this.cancelTimer?.();
    this.cancelTimer = this.scope.after(delayMs, this.fire);
  }

  /** Starts the timer, unless it is pending. */
  setIfIdle(delayMs: number): void {
    if (!this.cancelTimer) this.set(delayMs);
  }

  cancel(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }
}

/** Tells listeners of an event for as long as their scopes last. */
export class Emitter<Args extends unknown[]> {
  private readonly listeners = new Set<(...args: Args) => void>();

  on(scope: Scope, listener: (...args: Args) => void): void {
    const guarded = scope.guard(listener);
    this.listeners.add(guarded);
    scope.defer(() => this.listeners.delete(guarded));
  }

  emit(...args: Args): void {
    for (const listener of this.listeners) listener(...args);
  }
}
