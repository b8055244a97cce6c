import type { NonceOwner } from '../../platform/forwarder.ts';
import { ReplayWindow } from './replay-window.ts';

/** The number of counters in each range: one for traffic, and one for out-of-band packets. */
export const REJECT_AFTER_PACKETS = 2 ** 30;

/** One range of counters, in both directions, where no forwarder owns it. */
export class Nonces implements NonceOwner {
  private readonly window = new ReplayWindow();
  private used = 0;

  constructor(private readonly first: number) {}

  reserve(count: number): number | undefined {
    if (this.used + count > REJECT_AFTER_PACKETS) return undefined;
    this.used += count;
    return this.first + this.used - count;
  }

  accept(counters: number[]): void {
    for (let i = 0; i < counters.length; i++) {
      if (counters[i] >= 0 && !this.window.accept(counters[i] - this.first)) counters[i] = -1;
    }
  }
}
