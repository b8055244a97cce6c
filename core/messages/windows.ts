import type { Scope } from '../kernel/scope.ts';

/** Half of what a node holds for one sender, so that it never has to forget a request. */
const WINDOW_BYTES = 128 << 10;
/** What the other side charges a request besides its message. */
const REQUEST_BYTES = 512;

interface Window {
  bytes: number;
  /** In order. Each starts its request if that fits, and says whether it did. */
  readonly waiting: Set<() => boolean>;
}

/** Flow control: only so much may be unanswered by one node at a time, and the rest waits. */
export class Windows {
  private readonly windows = new Map<string, Window>();

  /** Calls `start` when it is the request's turn. The turn lasts until the scope closes. */
  enter(scope: Scope, address: string, length: number, start: () => void): void {
    const window = this.windows.get(address) ?? { bytes: 0, waiting: new Set() };
    const cost = length + REQUEST_BYTES;
    const tryStart = (): boolean => {
      if (window.bytes + cost > WINDOW_BYTES) return false;
      window.waiting.delete(tryStart);
      window.bytes += cost;
      start();
      return true;
    };
    this.windows.set(address, window);
    window.waiting.add(tryStart);
    scope.defer(() => {
      if (!window.waiting.delete(tryStart)) window.bytes -= cost;
      for (const next of window.waiting) if (!next()) break;
      if (window.bytes === 0) this.windows.delete(address);
    });
    if (window.waiting.size === 1) tryStart();
  }
}
