/** A get's result filter: the values that it has seen, and the verdict on each further one. */
import { NO_BYTES, mapKey } from '../../core/index.ts';
import type { GetOptions, Verdict } from './api.ts';
import { Bloom } from './bloom.ts';
import { MAX_RESULTS, MAX_RESULT_BYTES } from './limits.ts';
import type { LocalNode } from './local.ts';
import type { Query } from './wire.ts';

/** Memory limits. A relay has many gets at once, so it leaves superseding to the requester. */
const LIMITS = {
  requester: { results: MAX_RESULTS, recent: 16 },
  relay: { results: 256, recent: 0 },
};

export class ResultFilter {
  count = 0;
  private bytes = 0;
  private readonly maxSeen: number;
  private readonly query: Uint8Array;
  private readonly seen = new Map<string, Uint8Array>();
  /** The latest values, for types whose blocks supersede each other. */
  private readonly recent: Uint8Array[] = [];

  constructor(
    private readonly local: LocalNode,
    private readonly options: Pick<GetOptions, 'type' | 'key' | 'query' | 'known'>,
    private readonly role: keyof typeof LIMITS = 'requester',
  ) {
    this.query = options.query ?? NO_BYTES;
    for (const data of options.known ?? []) this.remember(data, local.crypto.sha256(data));
    this.maxSeen = this.seen.size + LIMITS[role].results;
  }

  /** How many valid values have been seen, obsolete ones included. */
  get seenCount(): number {
    return this.seen.size;
  }

  get isFull(): boolean {
    return this.seen.size >= this.maxSeen || this.bytes >= MAX_RESULT_BYTES;
  }

  /** The Bloom filter gets a new salt each time, so a false positive hides a value only once. */
  toQuery(): Query {
    const filter = Bloom.sizedFor(this.seen.size, this.local.context.random() * 2 ** 32);
    for (const hash of this.seen.values()) filter.add(hash);
    return { type: this.options.type, query: this.query, seen: filter.bytes };
  }

  /** A value that is accepted counts as seen from then on. */
  judge(data: Uint8Array): Verdict {
    const { types, crypto, context } = this.local;
    const { type, key } = this.options;
    const hash = crypto.sha256(data);
    if (this.isFull || this.seen.has(mapKey(hash))) return 'duplicate';
    const verdict =
      types.blockError({ type, key, data }) ?? types.judge({ type, key, data }, this.query);
    if (verdict === 'invalid') context.counter('invalid_blocks').add();
    if (!isGood(verdict)) return verdict;
    const isObsolete = this.recent.some((newer) => types.supersedes(type, newer, data));
    this.remember(data, hash);
    if (isObsolete) return 'duplicate';
    this.count++;
    this.bytes += data.length;
    return verdict;
  }

  private remember(data: Uint8Array, hash: Uint8Array): void {
    this.seen.set(mapKey(hash), hash);
    if (this.recent.push(data) > LIMITS[this.role].recent) this.recent.shift();
  }
}

export function isGood(verdict: Verdict): boolean {
  return verdict === 'more' || verdict === 'last';
}
