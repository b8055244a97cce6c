/**
 * R5N (Evans and Grothoff; draft-schanzen-r5n): a request takes a random walk of log2(N) hops,
 * branching now and then, and is routed greedily towards its key from there. So each try comes from
 * another side, past any node that blocked the last. Results return along the same path.
 */
import {
  LruMap,
  RequestFailed,
  ignoreFailure,
  readUint,
  shuffled,
  type Contact,
  type NodeId,
  type Remote,
  type Scope,
  type Steps,
} from '../../core/index.ts';
import type { Block, GetOptions, Result } from './api.ts';
import { Bloom } from './bloom.ts';
import type { OnValue } from './client.ts';
import { compareDistance, nearest } from './distance.ts';
import { MAX_DATA_BYTES, REPLICATION } from './limits.ts';
import type { LocalNode } from './local.ts';
import { ResultFilter, isGood } from './results.ts';
import { EMPTY_PATH, PathSigner } from './signed-path.ts';
import type { StoreEntry } from './store.ts';
import {
  MAX_VALUES_IN_RETURN,
  VISITED_ITEMS,
  returnTopic,
  walkTopic,
  wireBytesOf,
  type Return,
  type SignedPath,
  type StoredRecord,
  type Value,
  type Walk,
} from './wire.ts';

const TRIES_PER_BRANCH = 3;
/** Each value with a recorded path costs a signature, so a page has few of them. */
const MAX_VALUES_WITH_PATHS = 8;
const MAX_PENDING = 1024;
const MAX_PENDING_PER_SENDER = 64;
const PENDING_MS = 30_000;
/** Before it sends another walk, a get waits this many hedge delays for each random hop. */
const WAIT_PER_HOP = 1.2;

/** A put or get, without the fields that each hop fills in about itself. */
type RoutedMessage = Omit<Walk, 'contact' | 'serves'>;

/** An entry of the pending table: a get that passed here, and where its results go. */
interface PendingGet {
  readonly sender: string;
  readonly target: Pick<Block, 'type' | 'key'>;
  /** The addresses that the get was forwarded to. Only they may return results. */
  readonly asked: Set<string>;
  deliver(values: Value[], hops: number, from: string): Steps<void>;
}

/** How many nodes to forward to, on average. `l2nse` is log2 of the network size estimate. */
export function computeOutDegree(hops: number, replication: number, l2nse: number): number {
  if (hops > 4 * l2nse) return 0;
  if (hops > 2 * l2nse) return 1;
  return 1 + (replication - 1) / (l2nse + (replication - 1) * hops);
}

/** The values that fit one message, even once their paths grow. The next walk gets the rest. */
function firstPage(values: readonly Value[], recordPath: boolean): Value[] {
  const page: Value[] = [];
  let bytes = 0;
  for (const value of values.slice(0, recordPath ? MAX_VALUES_WITH_PATHS : MAX_VALUES_IN_RETURN)) {
    bytes += wireBytesOf(value.data, value.path);
    if (page.length > 0 && bytes > MAX_DATA_BYTES) break;
    page.push(value);
  }
  return page;
}

export class R5n {
  private readonly pendingGets = new LruMap<number, PendingGet>(MAX_PENDING);
  private readonly paths: PathSigner;

  constructor(
    private readonly local: LocalNode,
    private readonly networkSize: () => number,
    private readonly onStored: () => void,
  ) {
    this.paths = new PathSigner(local.crypto, local.context.id);
    local.messages.serve(walkTopic, (walk, from) => {
      const { put, get } = walk;
      const signatures = put?.path?.hops.length ?? (get?.recordPath ? MAX_VALUES_WITH_PATHS : 0);
      local.admitRequest(from, 2 + signatures);
      return local.runFor(from, this.onWalk(walk, from));
    });
    local.messages.serve(returnTopic, (body, from) => this.onReturn(body, from));
  }

  private get l2nse(): number {
    return Math.max(1, Math.log2(this.networkSize()));
  }

  put(record: StoredRecord, recordPath: boolean): Promise<number> {
    const put = { record, ...(recordPath && { path: EMPTY_PATH }) };
    const message = { ...this.start(record.key, record.replication), put };
    return this.forward(message, this.local.context.id);
  }

  /** Sends one walk out, and waits about as long as it should take. Replies may still come later. */
  async get(
    scope: Scope,
    options: GetOptions,
    results: ResultFilter,
    onValue: OnValue,
  ): Promise<void> {
    const { type, key, replication = REPLICATION.usual, recordPath = false } = options;
    const { local, paths } = this;
    const deliver: PendingGet['deliver'] = function* (values, round, from) {
      for (const { data, ttl, path } of values) {
        onValue({ data, ttlSeconds: ttl, round, path: path && paths.describe(path) }, from);
        yield;
      }
    };
    const id = this.addPending(scope, local.context.id.address, { type, key }, deliver);
    const get = { ...results.toQuery(), id, recordPath };
    const message = { ...this.start(key, replication), get };
    local.context.scope.spawn(async () => void (await this.forward(message, local.context.id)));
    await scope.sleep(WAIT_PER_HOP * this.l2nse * this.local.table.hedgeAfterMs);
  }

  describePathOf(entry: StoreEntry): Result['path'] {
    return this.paths.describe(this.pathOf(entry));
  }

  private pathOf({ path = EMPTY_PATH, record }: StoreEntry): SignedPath {
    return this.paths.anchored(path, record.publisher);
  }

  private start(key: Uint8Array, replication: number): RoutedMessage {
    const visited = Bloom.sizedFor(VISITED_ITEMS, this.local.context.random() * 2 ** 32);
    return { key, replication, hops: 0, visited: visited.bytes };
  }

  private *onWalk(walk: Walk, from: Remote): Steps<boolean> {
    const { local } = this;
    const { key, replication, hops, visited, put, get } = walk;
    const sender = local.noteSender(from, walk);
    const message: RoutedMessage = { key, replication, hops, visited };
    if (put) {
      const { record } = put;
      if (!local.isValidRecord(record)) return false;
      const { type, data } = record;
      local.monitorEvents.emit({ kind: 'put', type, key: record.key, data, from: from.id.address });
      message.key = record.key;
      message.put = {
        record,
        ...(put.path && { path: yield* this.paths.verify(record, put.path, from.id) }),
      };
    } else if (get) {
      if (local.types.queryError(get.type, get.query)) return false;
      message.get = { ...get, id: yield* this.relayGet(key, get, hops, sender) };
    } else {
      throw new RequestFailed('neither a put nor a get');
    }
    local.context.scope.spawn(async () => void (await this.forward(message, from.id)));
    return true;
  }

  /** Answers from the store, and returns the id under which further replies are passed back. */
  private *relayGet(
    key: Uint8Array,
    get: NonNullable<Walk['get']>,
    hops: number,
    sender: Contact,
  ): Steps<number> {
    const { local, paths } = this;
    const { type, query, recordPath } = get;
    local.monitorEvents.emit({ kind: 'get', type, key, from: sender.id.address });

    const results = new ResultFilter(local, { type, key, query }, 'relay');
    const passBack: PendingGet['deliver'] = function* (values, walked, from) {
      const signed: Value[] = [];
      for (const { data, ttl, path = EMPTY_PATH } of firstPage(values, recordPath)) {
        yield;
        if (!isGood(results.judge(data))) continue;
        local.monitorEvents.emit({ kind: 'reply', type, key, data, from });
        signed.push({
          data,
          ttl,
          ...(recordPath && { path: paths.extend({ type, key, data }, path, sender.id) }),
        });
      }
      if (signed.length === 0) return;
      local.context.scope.spawn(async () => {
        await local.messages
          .request(sender, returnTopic, { id: get.id, hops: walked, values: signed })
          .catch(ignoreFailure);
      });
    };
    const id = this.addPending(local.context.scope, sender.id.address, { type, key }, passBack);
    const values = (yield* local.findValues(key, get)).found.map((entry) => ({
      data: entry.record.data,
      ttl: local.store.secondsLeft(entry),
      path: recordPath ? this.pathOf(entry) : undefined,
    }));
    yield* passBack(values, hops, local.context.id.address);
    return id;
  }

  private addPending(
    scope: Scope,
    sender: string,
    target: PendingGet['target'],
    deliver: PendingGet['deliver'],
  ): number {
    const ofSender = [...this.pendingGets].filter(([, pending]) => pending.sender === sender);
    if (ofSender.length >= MAX_PENDING_PER_SENDER) this.pendingGets.delete(ofSender[0][0]);

    const id = readUint(this.local.crypto.randomBytes(6), 0, 6);
    this.pendingGets.set(id, { sender, target, deliver, asked: new Set() });
    const lifetime = scope.child();
    lifetime.defer(() => this.pendingGets.delete(id));
    lifetime.after(PENDING_MS, () => lifetime.close());
    return id;
  }

  private onReturn({ id, hops, values }: Return, from: Remote): Promise<null> {
    const pending = this.pendingGets.get(id);
    if (!pending?.asked.has(from.id.address)) throw new RequestFailed('nobody asked');
    const signatures = values.reduce((sum, { path }) => sum + 1 + (path?.hops.length ?? 0), 0);
    const { local } = this;
    // A leaf serves nobody, but takes the replies to its own gets.
    local.chargeWork(from, 1 + signatures);
    return local.runFor(from, this.verifyAndDeliver(pending, hops, values, from.id));
  }

  private *verifyAndDeliver(
    pending: PendingGet,
    hops: number,
    values: Value[],
    from: NodeId,
  ): Steps<null> {
    const checked: Value[] = [];
    for (const { data, ttl, path } of values) {
      const block = { ...pending.target, data };
      checked.push({ data, ttl, path: path && (yield* this.paths.verify(block, path, from)) });
    }
    yield* pending.deliver(checked, hops, from.address);
    return null;
  }

  /** Forwards a message, or stores a put that can get no nearer. Resolves with how many took it. */
  private async forward(message: RoutedMessage, from: NodeId): Promise<number> {
    const { local, l2nse } = this;
    const { id } = local.context;
    const random = (): number => local.context.random();
    const visited = new Bloom(message.visited.slice());
    visited.add(id.addressBytes);
    const unvisited = local.candidates.filter((contact) => !visited.has(contact.id.addressBytes));
    const isRandom = message.hops < l2nse;
    const choices = isRandom
      ? shuffled(unvisited, random)
      : nearest(message.key, unvisited, Infinity).filter(
          (contact) => compareDistance(message.key, contact.id, id) < 0,
        );

    const outDegree = computeOutDegree(message.hops, message.replication, l2nse);
    const chosen = choices.splice(0, Math.floor(outDegree + random()));
    for (const contact of chosen) visited.add(contact.id.addressBytes);
    const taken = await Promise.all(
      chosen.map((first) => this.sendBranch(message, visited, first, choices)),
    );
    const count = taken.filter(Boolean).length;
    if (count > 0 || !message.put) return count;

    const { record, path } = message.put;
    const isStored = local.storeRecord(record, { from, isShared: false, path });
    this.onStored();
    return Number(isStored);
  }

  private async sendBranch(
    message: RoutedMessage,
    visited: Bloom,
    first: Contact,
    spares: Contact[],
  ): Promise<boolean> {
    const { local } = this;
    let next: Contact | undefined = first;
    for (let tries = 0; next && tries < TRIES_PER_BRANCH; tries++, next = spares.shift()) {
      visited.add(next.id.addressBytes);
      if (message.get) this.pendingGets.get(message.get.id)?.asked.add(next.id.address);
      const walk: Walk = {
        ...message,
        ...local.sender,
        hops: Math.min(255, message.hops + 1),
        visited: visited.bytes,
      };
      if (message.put?.path) {
        const { record, path } = message.put;
        walk.put = { record, path: this.paths.extend(record, path, next.id) };
      }
      const isTaken = await local.tryRequest(next, walkTopic, walk);
      if (isTaken) return true;
      if (isTaken === undefined) local.table.onFailure(next.id);
    }
    return false;
  }
}
