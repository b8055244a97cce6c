import type { Clock } from './clock.ts';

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

const BUCKETS = 128;

/** A rate for each of any number of senders in fixed memory: they share buckets by a salted hash. */
export class SharedBuckets {
  private readonly buckets = new Map<number, TokenBucket>();

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly rate: Rate,
    private readonly salt: number,
  ) {}

  take(sender: string): boolean {
    let hash = this.salt;
    for (let i = 0; i < sender.length; i++) {
      hash = Math.imul(hash ^ sender.charCodeAt(i), 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    const slot = (hash >>> 0) % BUCKETS;
    let bucket = this.buckets.get(slot);
    if (!bucket) {
      bucket = new TokenBucket(this.clock, this.rate);
      this.buckets.set(slot, bucket);
    }
    return bucket.take();
  }
}

const MAX_KEYED_BUCKETS = 1024;

/**
 * A rate for each sender that no other sender can use up. The oldest bucket makes room, and its
 * sender then starts afresh, so this does not limit a party that can make up many names.
 */
export class KeyedBuckets {
  private readonly buckets = new Map<string, TokenBucket>();

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly rate: Rate,
  ) {}

  take(sender: string): boolean {
    let bucket = this.buckets.get(sender);
    if (!bucket) {
      const [oldest] = this.buckets.keys();
      if (this.buckets.size >= MAX_KEYED_BUCKETS) this.buckets.delete(oldest);
      bucket = new TokenBucket(this.clock, this.rate);
      this.buckets.set(sender, bucket);
    }
    return bucket.take();
  }
}
