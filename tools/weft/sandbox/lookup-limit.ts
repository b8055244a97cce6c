import { TokenBucket, Semaphore, type Clock, type Scope } from '../../../core/index.ts';

/**
 * In the units that other nodes charge, of which they give this whole node 100 a second. A plugin
 * that spent them all would have them refuse the lookups of every other plugin.
 */
const RATE = { perSecond: 40, burst: 160 };
export const COST = { get: 1, put: 3, search: 5, announcement: 6 };
const PARALLEL = 16;

/** Makes a sandboxed plugin's DHT calls wait, so that it uses only a share of the node's allowance. */
export class LookupLimit {
  private readonly tokens: TokenBucket;
  private readonly admission = new Semaphore(1);
  private readonly semaphore = new Semaphore(PARALLEL);

  constructor(clock: Pick<Clock, 'now'>) {
    this.tokens = new TokenBucket(clock, RATE);
  }

  /** Resolves when the cost has been paid. */
  pay(scope: Scope, cost: number): Promise<void> {
    return this.admission.run(scope, async () => {
      while (!this.tokens.take(cost)) await scope.sleep((1000 * cost) / RATE.perSecond);
    });
  }

  async run<Result>(scope: Scope, cost: number, task: () => Promise<Result>): Promise<Result> {
    await this.pay(scope, cost);
    return this.semaphore.run(scope, task);
  }
}
