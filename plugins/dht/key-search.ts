/** Registering numeric keys, and finding the exact one, the nearest, or those in a range. */
import {
  awaitStreaming,
  runStreaming,
  type Progress,
  type StreamingTask,
  type Scope,
  type Steps,
} from '../../core/index.ts';
import type { Block, KeyQuery, Publication, Registration } from './api.ts';
import type { Client } from './client.ts';
import {
  CATALOGUE_TYPE,
  KeyIndex,
  MAX_KEY,
  BIN_TYPE,
  boundsOf,
  keyBytes,
  keyNumber,
  rangeQuery,
  binOf,
  type Claim,
} from './key-index.ts';
import { MAX_REGISTRATIONS, MAX_REGISTRATION_DATA } from './limits.ts';
import type { LocalNode } from './local.ts';
import type { Publications } from './publications.ts';
import { confirmTopic } from './wire.ts';

const TIMEOUT_MS = 30_000;
const DEFAULT_LIMIT = { exact: 64, nearest: 1, range: 64 };
/** How many bins are read, or claims confirmed, at once. */
const PARALLEL = 6;

export class KeySearch {
  private readonly index: KeyIndex;
  private readonly registered = new Set<{ key: bigint; data: string }>();

  constructor(
    private readonly local: LocalNode,
    private readonly client: Client,
    private readonly publications: Publications,
  ) {
    this.index = new KeyIndex(local);
    local.messages.serve(confirmTopic, (key) => this.dataOf(keyNumber(key)));
  }

  register(parent: Scope, key: bigint, data = ''): Publication {
    checkKeys(key);
    if (data.length > MAX_REGISTRATION_DATA) {
      throw new RangeError(`a registration's data is at most ${MAX_REGISTRATION_DATA} long`);
    }
    if (this.registered.size >= MAX_REGISTRATIONS) {
      throw new RangeError(`a node registers at most ${MAX_REGISTRATIONS} keys`);
    }
    const scope = parent.child();
    const puts = this.index.blocksFor(key).map((block) => this.publications.add(scope, block));
    const registration = { key, data };
    this.registered.add(registration);
    scope.defer(() => this.registered.delete(registration));
    return {
      stored: Promise.all(puts.map(({ stored }) => stored)).then((counts) => Math.min(...counts)),
      get holders() {
        return Math.min(...puts.map(({ holders }) => holders));
      },
      cancel: () => scope.close(),
    };
  }

  find(
    parent: Scope,
    query: KeyQuery,
    onResult: (registration: Registration) => void,
  ): StreamingTask {
    const [min, max] = rangeOf(query);
    checkKeys(min, max, 'key' in query ? query.key : min);
    if (min > max) throw new RangeError('the minimum is above the maximum');
    const target = query.match === 'range' ? min : query.key;
    const distance = (key: bigint): bigint => (key < target ? target - key : key - target);
    const isAnyMatch = query.match === 'range' && query.anyMatch === true;
    const limit = isAnyMatch ? 1 : (query.limit ?? DEFAULT_LIMIT[query.match]);
    // One extra result is sought, to tell a caller that wants all that the default limit cut it.
    const wantsAll = query.limit === undefined && query.match !== 'nearest' && !isAnyMatch;
    const wanted = limit + Number(wantsAll);

    return runStreaming(parent, query.timeoutMs ?? TIMEOUT_MS, async (scope, _finish, progress) => {
      let count = 0;
      const read = (type: string, key: Uint8Array): Promise<Uint8Array[]> =>
        this.readAll(scope, { type, key }, query, progress);
      const nearness = (bin: number): bigint =>
        bin === binOf(target) ? 0n : boundsOf(bin).map(distance).sort(ascending)[0];
      const listed =
        min === max
          ? [binOf(min)]
          : (await read(CATALOGUE_TYPE, this.index.catalogueKey)).map((data) =>
              this.index.readBin(data),
            );
      const bins = listed.sort((a, b) => ascending(nearness(a), nearness(b)));

      let claims: Claim[] = [];
      while (count < wanted && bins.length + claims.length > 0) {
        // A claim may be reported only when no unread bin could hold a nearer one.
        const isSafe = ({ key }: Claim): boolean =>
          isAnyMatch || bins.length === 0 || distance(key) < nearness(bins[0]);
        const batch = claims.slice(0, PARALLEL).filter(isSafe);
        claims = claims.slice(batch.length);
        const confirmed = await Promise.all(batch.map((claim) => this.confirm(scope, claim)));
        for (const registration of confirmed) {
          if (registration && ++count <= limit) scope.guard(onResult)(registration);
        }
        if (wantsAll && count > limit) progress.incomplete = `the limit is ${limit} results`;
        if (batch.length > 0) continue;

        const entries = await Promise.all(
          bins.splice(0, PARALLEL).map((bin) => read(BIN_TYPE, this.index.binKey(bin))),
        );
        const steps = this.claimsIn(entries.flat(), query);
        claims = claims.concat(await this.local.queue.runSteps(scope, this, steps));
        claims.sort(
          (a, b) => ascending(distance(a.key), distance(b.key)) || ascending(a.key, b.key),
        );
      }
    });
  }

  private dataOf(key: bigint): string | null {
    return [...this.registered].findLast((registration) => registration.key === key)?.data ?? null;
  }

  private async readAll(
    scope: Scope,
    target: Pick<Block, 'type' | 'key'>,
    query: KeyQuery,
    progress: Progress,
  ): Promise<Uint8Array[]> {
    const found: Uint8Array[] = [];
    const options = {
      ...target,
      query: rangeQuery(...rangeOf(query)),
      onHop: query.onHop,
      timeoutMs: Infinity,
    };
    const running = this.client.get(scope, options, ({ data }) => found.push(data));
    await awaitStreaming(scope, running);
    progress.incomplete ??= running.incomplete;
    return found;
  }

  /** Removes duplicates: a claim may be stored more than once, with older and newer contacts. */
  private *claimsIn(
    entries: readonly Uint8Array[],
    { includeLocal = true }: KeyQuery,
  ): Steps<Claim[]> {
    const claims = new Map<string, Claim>();
    for (const data of entries) {
      const claim = this.index.readClaim(data);
      const address = claim?.contact.id.address;
      if (claim && (includeLocal || address !== this.local.context.id.address)) {
        claims.set(`${claim.key} ${address}`, claim);
      }
      yield;
    }
    return [...claims.values()];
  }

  private async confirm(scope: Scope, { key, contact }: Claim): Promise<Registration | undefined> {
    const data = await this.local.tryRequest(contact, confirmTopic, keyBytes(key), scope);
    return typeof data === 'string' ? { key, address: contact.id.address, data } : undefined;
  }
}

function rangeOf(query: KeyQuery): [bigint, bigint] {
  if (query.match === 'range') return [query.min, query.max];
  return query.match === 'exact' ? [query.key, query.key] : [0n, MAX_KEY];
}

function checkKeys(...keys: bigint[]): void {
  if (keys.some((key) => key < 0n || key > MAX_KEY)) {
    throw new RangeError('a key is a number of up to 256 bits');
  }
}

function ascending(a: bigint, b: bigint): number {
  return Number(a > b) - Number(a < b);
}
