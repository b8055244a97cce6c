/** Exponential backoff. Either poll `isDue`, or set a timer by `next`. */
export class Backoff {
  private dueAt = -Infinity;
  private waitMs: number;

  constructor(private readonly waits: { first: number; last: number; growth: number }) {
    this.waitMs = waits.first;
  }

  /** Returning true begins the next wait. */
  isDue(now: number): boolean {
    if (now < this.dueAt) return false;
    this.dueAt = now + this.next();
    return true;
  }

  /** Returns the current wait, and lengthens the following one. */
  next(): number {
    const { waitMs } = this;
    this.waitMs = Math.min(this.waits.last, waitMs * this.waits.growth);
    return waitMs;
  }

  /** Returns to the first wait, with an attempt due at once. */
  reset(): void {
    this.dueAt = -Infinity;
    this.waitMs = this.waits.first;
  }

  /** Returns to the first wait, with an attempt due after it. */
  restart(now: number): void {
    this.reset();
    this.isDue(now);
  }
}
