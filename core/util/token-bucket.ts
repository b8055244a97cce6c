import type { Clock } from './clock.ts';
import { LruMap } from './lru-map.ts';

export interface Rate {
  readonly perSecond: number;
  readonly burst: number;
}

export class TokenBucket {
  private tokens: number;
  private filledAt: number;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly rate: Rate,
  ) {
    this.tokens = rate.burst;
    this.filledAt = clock.now();
  }

  /** Takes the tokens, if there are so many. */
  take(count = 1): boolean {
    const now = this.clock.now();
    const earned = ((now - this.filledAt) * this.rate.perSecond) / 1000;
    this.tokens = Math.min(this.rate.burst, this.tokens + earned);
    this.filledAt = now;
    if (this.tokens < count) return false;
    this.tokens -= count;
    return true;
  }

  /** Pays for work already done, going into debt of at most one burst. */
  charge(tokens: number): void {
    this.tokens = Math.max(-this.rate.burst, this.tokens - tokens);
  }
}

const HASH_BUCKETS = 128;
const MAX_KEYED_BUCKETS = 1024;

/**
 * A rate for each sender that no other sender can use up. The oldest bucket makes room, and its
 * sender then starts afresh, so this does not limit a party that can make up many names.
 */
export class KeyedBuckets {
  private readonly buckets = new LruMap<string | number, TokenBucket>(MAX_KEYED_BUCKETS);

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly rate: Rate,
  ) {}

  take(sender: string | number): boolean {
    let bucket = this.buckets.get(sender);
    if (!bucket) {
      bucket = new TokenBucket(this.clock, this.rate);
      this.buckets.set(sender, bucket);
    }
    return bucket.take();
  }
}

/** A rate for each of any number of senders in fixed memory: they share buckets by a salted hash. */
export class HashedBuckets extends KeyedBuckets {
  constructor(
    clock: Pick<Clock, 'now'>,
    rate: Rate,
    private readonly salt: number,
  ) {
    super(clock, rate);
  }

  override take(sender: string): boolean {
    let hash = this.salt;
    for (let i = 0; i < sender.length; i++) {
      hash = Math.imul(hash ^ sender.charCodeAt(i), 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    return super.take((hash >>> 0) % HASH_BUCKETS);
  }
}
