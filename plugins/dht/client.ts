/** This node's own puts and gets. */
import {
  Backoff,
  NO_BYTES,
  ignoreFailure,
  runStreaming,
  type Running,
  type Scope,
  type Steps,
} from '../../core/index.ts';
import type { GetOptions, Result, RouteOptions } from './api.ts';
import { compareDistance } from './distance.ts';
import { DHT_KEY_BYTES, MAX_RESULTS, MAX_RESULT_BYTES, REQUEST_TIMEOUT_MS } from './limits.ts';
import type { Local } from './local.ts';
import { lookUp } from './lookup.ts';
import type { R5n } from './r5n.ts';
import { Results, isGood } from './results.ts';
import { storeTopic, type FindReply, type StoredRecord } from './wire.ts';

/** How many of the nearest nodes a get hears out. */
const GET_WIDTH = 4;
/** Beyond the replication, in case some refuse. */
const SPARE_HOLDERS = 4;
const GET_TIMEOUT_MS = 15_000;
/** Others go on naming a dead node for long, so a get that meets one cannot wait for a clean try. */
const TRIES = { afterFailures: 2, afterSilence: 4 };
const RETRY_MS = { first: 500, last: 60_000, growth: 1.5 };

const OUT_OF_TIME = 'the time ran out before the nearest nodes had answered';
const NO_ANSWER = 'none of the nodes that were asked answered';
const FULL = `a lookup takes at most ${MAX_RESULTS} values, or ${MAX_RESULT_BYTES >> 20} MiB`;

export class Client {
  constructor(
    private readonly local: Local,
    private readonly r5n: R5n,
  ) {}

  /** How many nodes took the record. */
  async put(scope: Scope, record: StoredRecord, options: RouteOptions): Promise<number> {
    const { local } = this;
    const { type, key, data, replication } = record;
    local.sightings.emit({ kind: 'put', type, key, data, from: local.context.id.address });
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
      isNearest && local.keep(record, { from: local.context.id, isShared: true }),
    );

    const queue = answered.slice(0, replication + SPARE_HOLDERS);
    const placeOne = async (): Promise<void> => {
      for (let holder = queue.shift(); holder; holder = queue.shift()) {
        const request = local.messages.request(holder, storeTopic, [record], {
          scope,
          timeoutMs: REQUEST_TIMEOUT_MS,
        });
        if (await request.catch(ignoreFailure)) return void stored++;
      }
    };
    await Promise.all(Array.from({ length: replication - stored }, placeOne));
    return stored;
  }

  /** Throws a RangeError at a query that no node would take. */
  get(parent: Scope, options: GetOptions, onResult: (result: Result) => void): Running {
    const { local } = this;
    const { type, key, until = 'answered' } = options;
    const fault = local.types.faultOfQuery(type, options.query ?? NO_BYTES);
    if (fault) throw new RangeError(`the "${type}" query is refused: ${fault}`);
    if (key.length !== DHT_KEY_BYTES) throw new RangeError(`a key is ${DHT_KEY_BYTES} bytes`);
    const results = new Results(local, options);
    const timeoutMs = options.timeoutMs ?? (until === 'cancelled' ? Infinity : GET_TIMEOUT_MS);

    return runStreaming(parent, timeoutMs, async (scope, finish, progress) => {
      let limit: string | undefined;
      const setIncomplete = (reason: string | undefined): void => {
        progress.incomplete = limit ?? reason;
      };
      const offer = (result: Result, from: string): boolean => {
        const verdict = scope.closed ? 'duplicate' : results.judge(result.data);
        const isNew = isGood(verdict);
        if (isNew) {
          local.sightings.emit({ kind: 'reply', type, key, data: result.data, from });
          scope.guard(onResult)(result);
        }
        if (verdict === 'last') {
          progress.incomplete = undefined;
          finish();
        } else if (results.isFull) {
          progress.incomplete = FULL;
          scope.close();
        } else if (isNew && options.route !== 'r5n') {
          setIncomplete(OUT_OF_TIME);
        }
        return isNew;
      };
      const observer: Observer = {
        offer,
        onConverged: () => setIncomplete(undefined),
        onLimit: (reason) => setIncomplete((limit = reason)),
        onSilence: () => setIncomplete(progress.incomplete && NO_ANSWER),
      };
      local.sightings.emit({ kind: 'get', type, key, from: local.context.id.address });

      // A random walk never shows that it has found all, so it promises nothing.
      if (options.route !== 'r5n') setIncomplete(OUT_OF_TIME);
      const waits = new Backoff(RETRY_MS);
      for (let tries = 1; !scope.closed; tries++) {
        await local.queue.runSteps(scope, this, this.offerOwn(options, results, offer));
        const countBefore = results.count;
        const triesNeeded = await this.ask(scope, options, results, observer);
        // A walk brings back one page from each node, so one that found something is repeated.
        if (options.route === 'r5n' && results.count > countBefore) continue;
        if (until === 'found' && results.count > 0) return;
        if (until === 'answered' && (tries >= triesNeeded || results.count > 0)) return;
        await scope.sleep(waits.next());
      }
    });
  }

  private *offerOwn({ key, recordPath }: GetOptions, results: Results, offer: Offer): Steps<void> {
    const { local } = this;
    for (let isNews = true; isNews;) {
      const { found, hasMore } = yield* local.answer(key, results.toQuery());
      isNews = false;
      for (const held of found) {
        const result = {
          data: held.record.data,
          ttlSeconds: local.store.secondsLeft(held),
          round: 0,
          ...(recordPath && { path: this.r5n.describePathOf(held) }),
        };
        if (offer(result, local.context.id.address)) isNews = hasMore;
        yield;
      }
    }
  }

  /** One try. Resolves with how many such tries show that there is no value. */
  private async ask(
    scope: Scope,
    options: GetOptions,
    results: Results,
    { offer, onSilence, ...observer }: Observer,
  ): Promise<number> {
    const { local } = this;
    if (options.route === 'r5n') {
      await this.r5n.get(scope, options, results, offer);
      return Infinity;
    }
    function* offerAll({ values }: FindReply, from: string, round: number): Steps<void> {
      for (const { data, ttl } of values) {
        if (scope.closed) return;
        offer({ data, ttlSeconds: ttl, round }, from);
        yield;
      }
    }
    const { answered, hadFailures, hadSilence } = await lookUp(local, scope, {
      ...observer,
      key: options.key,
      width: GET_WIDTH,
      extras: () => ({ get: results.toQuery() }),
      onReply: (reply, { id: { address } }, round) =>
        local.queue.runSteps(local.context.scope, address, offerAll(reply, address, round)),
      valueCount: () => results.seenCount,
      onHop: options.onHop && scope.guard(options.onHop),
      wantsStragglers: () => results.count === 0,
    });
    if (hadSilence && answered.length === 0) onSilence();
    else observer.onConverged();
    if (!hadFailures) return 1;
    return answered.length > 0 ? TRIES.afterFailures : TRIES.afterSilence;
  }
}

/** Hands a value to a get. Returns whether it was good and new. */
export type Offer = (result: Result, from: string) => boolean;

/** What a try tells its get. */
interface Observer {
  readonly offer: Offer;
  readonly onConverged: () => void;
  readonly onLimit: (reason: string) => void;
  /** Nodes were asked, and none answered. */
  readonly onSilence: () => void;
}
