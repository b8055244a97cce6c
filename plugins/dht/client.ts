/** This node's own puts and gets. */
import {
  NO_ANSWER,
  Backoff,
  NO_BYTES,
  runStreaming,
  type StreamingTask,
  type Scope,
  type Steps,
} from '../../core/index.ts';
import type { GetOptions, Result, RouteOptions } from './api.ts';
import { compareDistance } from './distance.ts';
import { DHT_KEY_BYTES, MAX_RESULTS, MAX_RESULT_BYTES } from './limits.ts';
import type { LocalNode } from './local.ts';
import { lookUp } from './lookup.ts';
import type { R5n } from './r5n.ts';
import { ResultFilter, isGood } from './results.ts';
import { storeTopic, type FindReply, type StoredRecord } from './wire.ts';

/** How many of the nearest nodes must answer a get. */
const GET_WIDTH = 4;
/** Nodes tried beyond the replication level, in case some refuse the record. */
const SPARE_HOLDERS = 4;
const GET_TIMEOUT_MS = 15_000;
/** Dead nodes linger in others' tables, so a get cannot retry until it meets no failure. */
const TRIES = { afterFailures: 2, afterSilence: 4 };
const RETRY_MS = { first: 500, last: 60_000, growth: 1.5 };

const FULL = `a lookup takes at most ${MAX_RESULTS} values, or ${MAX_RESULT_BYTES >> 20} MiB`;

export class Client {
  constructor(
    private readonly local: LocalNode,
    private readonly r5n: R5n,
  ) {}

  /** Resolves with how many nodes took the record. */
  async put(scope: Scope, record: StoredRecord, options: RouteOptions): Promise<number> {
    const { local } = this;
    const { type, key, data, replication } = record;
    local.monitorEvents.emit({ kind: 'put', type, key, data, from: local.context.id.address });
    if (options.route === 'r5n') return this.r5n.put(record, options.recordPath === true);

    const { answered } = await lookUp(local, scope, {
      key,
      width: replication,
      extras: () => ({ put: type }),
    });
    const last = answered.at(replication - 1);
    const isNearest =
      !last || (compareDistance(key, local.context.id, last.id) < 0 && !local.contacts.isLeaf());
    let stored = Number(
      isNearest && local.storeRecord(record, { from: local.context.id, isShared: true }),
    );

    const queue = answered.slice(0, replication + SPARE_HOLDERS);
    const placeOne = async (): Promise<void> => {
      for (let holder = queue.shift(); holder; holder = queue.shift()) {
        if (await local.tryRequest(holder, storeTopic, [record], scope)) return void stored++;
      }
    };
    await Promise.all(Array.from({ length: replication - stored }, placeOne));
    return stored;
  }

  /** Throws a RangeError for a query that no node would accept. */
  get(parent: Scope, options: GetOptions, onResult: (result: Result) => void): StreamingTask {
    const { local } = this;
    const { type, key, until = 'answered' } = options;
    const error = local.types.queryError(type, options.query ?? NO_BYTES);
    if (error) throw new RangeError(`the "${type}" query is refused: ${error}`);
    if (key.length !== DHT_KEY_BYTES) throw new RangeError(`a key is ${DHT_KEY_BYTES} bytes`);
    const results = new ResultFilter(local, options);
    const timeoutMs = options.timeoutMs ?? (until === 'cancelled' ? Infinity : GET_TIMEOUT_MS);

    return runStreaming(parent, timeoutMs, async (scope, finish, progress) => {
      let limit: string | undefined;
      const setIncomplete = (reason: string | undefined): void => {
        progress.incomplete = limit ?? reason;
      };
      const onValue = (result: Result, from: string): boolean => {
        const verdict = scope.closed ? 'duplicate' : results.judge(result.data);
        const isNew = isGood(verdict);
        if (isNew) {
          local.monitorEvents.emit({ kind: 'reply', type, key, data: result.data, from });
          scope.guard(onResult)(result);
        }
        if (verdict === 'last') {
          progress.incomplete = undefined;
          finish();
        } else if (results.isFull) {
          progress.incomplete = FULL;
          scope.close();
        } else if (isNew && options.route !== 'r5n') {
          setIncomplete(NO_ANSWER);
        }
        return isNew;
      };
      const observer: Observer = {
        onValue,
        onConverged: () => setIncomplete(undefined),
        onLimit: (reason) => setIncomplete((limit = reason)),
      };
      local.monitorEvents.emit({ kind: 'get', type, key, from: local.context.id.address });

      // A random walk cannot show that it has found everything, so it never counts as cut short.
      if (options.route !== 'r5n') setIncomplete(NO_ANSWER);
      const waits = new Backoff(RETRY_MS);
      for (let tries = 1; !scope.closed; tries++) {
        await local.queue.runSteps(scope, this, this.readOwnStore(options, results, onValue));
        const countBefore = results.count;
        const triesNeeded = await this.tryOnce(scope, options, results, observer);
        // A walk brings back one page from each node, so one that found something is repeated.
        if (options.route === 'r5n' && results.count > countBefore) continue;
        if (until === 'found' && results.count > 0) return;
        if (until === 'answered' && (tries >= triesNeeded || results.count > 0)) return;
        await scope.sleep(waits.next());
      }
    });
  }

  private *readOwnStore(
    { key, recordPath }: GetOptions,
    results: ResultFilter,
    onValue: OnValue,
  ): Steps<void> {
    const { local } = this;
    for (let hasNewValues = true; hasNewValues;) {
      const { found, hasMore } = yield* local.findValues(key, results.toQuery());
      hasNewValues = false;
      for (const entry of found) {
        const result = {
          data: entry.record.data,
          ttlSeconds: local.store.secondsLeft(entry),
          round: 0,
          ...(recordPath && { path: this.r5n.describePathOf(entry) }),
        };
        if (onValue(result, local.context.id.address)) hasNewValues = hasMore;
        yield;
      }
    }
  }

  /** Makes one try. Resolves with how many such tries show that there is no value. */
  private async tryOnce(
    scope: Scope,
    options: GetOptions,
    results: ResultFilter,
    { onValue, ...observer }: Observer,
  ): Promise<number> {
    const { local } = this;
    if (options.route === 'r5n') {
      await this.r5n.get(scope, options, results, onValue);
      return Infinity;
    }
    function* deliver({ values }: FindReply, from: string, round: number): Steps<void> {
      for (const { data, ttl } of values) {
        if (scope.closed) return;
        onValue({ data, ttlSeconds: ttl, round }, from);
        yield;
      }
    }
    const { answered, hadFailures, hadSilence } = await lookUp(local, scope, {
      ...observer,
      key: options.key,
      width: GET_WIDTH,
      extras: () => ({ get: results.toQuery() }),
      onReply: (reply, from, round) => local.runFor(from, deliver(reply, from.id.address, round)),
      valueCount: () => results.seenCount,
      onHop: options.onHop && scope.guard(options.onHop),
      wantsStragglers: () => results.count === 0,
    });
    if (!hadSilence || answered.length > 0) observer.onConverged();
    if (!hadFailures) return 1;
    return answered.length > 0 ? TRIES.afterFailures : TRIES.afterSilence;
  }
}

/** Passes a value to a get. Returns whether it was valid and new. */
export type OnValue = (result: Result, from: string) => boolean;

/** The callbacks by which one try reports to its get. */
interface Observer {
  readonly onValue: OnValue;
  readonly onConverged: () => void;
  readonly onLimit: (reason: string) => void;
}
