import type { Cancel } from './clock.ts';

/** Keeps things running to match a list that changes: starts the new, ends the dropped, leaves the rest. */
export class Reconciler<T> {
  private readonly running = new Map<string, Cancel>();

  /** Items are plain data, and are compared as JSON. */
  constructor(private readonly start: (item: T) => Cancel) {}

  update(items: readonly T[]): void {
    const wanted = new Map(items.map((item) => [JSON.stringify(item), item]));
    for (const [name, cancel] of this.running) {
      if (wanted.has(name)) continue;
      cancel();
      this.running.delete(name);
    }
    for (const [name, item] of wanted) {
      if (!this.running.has(name)) this.running.set(name, this.start(item));
    }
  }
}
