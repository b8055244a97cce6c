/**
 * R5N (Evans and Grothoff): a request walks at random for log2(N) hops, branching now and then,
 * and goes greedily towards its key from there. Each try so comes from another side, past whoever
 * blocked the last. Replies retrace the walk.
 */
import {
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
import type { Offer } from './client.ts';
import { compareDistance, nearest } from './distance.ts';
import { MAX_DATA_BYTES, REPLICATION, REQUEST_TIMEOUT_MS } from './limits.ts';
import type { Local } from './local.ts';
import { Results, isGood } from './results.ts';
import { EMPTY_PATH, PathSigner } from './signed-path.ts';
import type { Held } from './store.ts';
import {
  MAX_VALUES_IN_RETURN,
  VISITED_ITEMS,
  returnTopic,
  walkTopic,
  wireBytesOf,
  type SignedPath,
  type StoredRecord,
  type Value,
  type Walk,
} from './wire.ts';

const TRIES_PER_BRANCH = 3;
/** Each costs a signature, so few are answered at a time. */
const MAX_VALUES_WITH_PATHS = 8;
const MAX_TRAILS = 1024;
const MAX_TRAILS_PER_SENDER = 64;
const TRAIL_MS = 30_000;
/** A get waits this long for each hop of its walk before it sends out another. */
const PATIENCE_HOPS = 1.2;

type Task = Omit<Walk, 'contact' | 'serves'>;

/** A get that passed here, and where its replies go. */
interface Trail {
  readonly sender: string;
  readonly place: Pick<Block, 'type' | 'key'>;
  /** Only those that it was sent on to may reply. */
  readonly asked: Set<string>;
  deliver(values: Value[], hops: number, from: string): Steps<void>;
}

/** How many nodes to send to, on average. */
export function fanOut(hops: number, replication: number, logSize: number): number {
  if (hops > 4 * logSize) return 0;
  if (hops > 2 * logSize) return 1;
  return 1 + (replication - 1) / (logSize + (replication - 1) * hops);
}

/** As many as fit one message, even when each path has grown. The asker's next walk gets the rest. */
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
  private readonly trails = new Map<number, Trail>();
  private readonly paths: PathSigner;

  constructor(
    private readonly local: Local,
    private readonly networkSize: () => number,
    private readonly onStored: () => void,
  ) {
    this.paths = new PathSigner(local.crypto, local.context.id);
    local.messages.serve(walkTopic, (walk, from) => {
      const { put, get } = walk;
      const signatures = put?.path?.hops.length ?? (get?.recordPath ? MAX_VALUES_WITH_PATHS : 0);
      local.charge(from, 2 + signatures);
      return local.queue.runSteps(local.context.scope, from.id.address, this.onWalk(walk, from));
    });
    local.messages.serve(returnTopic, ({ id, hops, values }, from) =>
      this.onReturn(id, hops, values, from),
    );
  }

  private get logSize(): number {
    return Math.max(1, Math.log2(this.networkSize()));
  }

  put(record: StoredRecord, recordPath: boolean): Promise<number> {
    const put = { record, ...(recordPath && { path: EMPTY_PATH }) };
    return this.advance(
      { ...this.start(record.key, record.replication), put },
      this.local.context.id,
    );
  }

  /** Sends one walk out, and waits about as long as it should take. Replies may still come later. */
  async get(scope: Scope, options: GetOptions, results: Results, offer: Offer): Promise<void> {
    const { type, key, replication = REPLICATION.usual, recordPath = false } = options;
    const { paths } = this;
    const id = this.layTrail(
      scope,
      this.local.context.id.address,
      { type, key },
      function* (values, round, from) {
        for (const { data, ttl, path } of values) {
          offer({ data, ttlSeconds: ttl, round, path: path && paths.describe(path) }, from);
          yield;
        }
      },
    );
    const get = { ...results.toQuery(), id, recordPath };
    this.local.context.scope.spawn(
      async () =>
        void (await this.advance({ ...this.start(key, replication), get }, this.local.context.id)),
    );
    await scope.sleep(PATIENCE_HOPS * this.logSize * this.local.table.hedgeAfterMs);
  }

  describePathOf(held: Held): Result['path'] {
    return this.paths.describe(this.pathOf(held));
  }

  private pathOf({ path = EMPTY_PATH, record }: Held): SignedPath {
    return this.paths.anchored(path, record.publisher);
  }

  private start(key: Uint8Array, replication: number): Task {
    const visited = Bloom.sizedFor(VISITED_ITEMS, this.local.context.random() * 2 ** 32);
    return { key, replication, hops: 0, visited: visited.bytes };
  }

  private *onWalk(walk: Walk, from: Remote): Steps<boolean> {
    const { local } = this;
    const { key, replication, hops, visited, put, get } = walk;
    const sender = local.meet(from, walk);
    const task: Task = { key, replication, hops, visited };
    if (put) {
      const { record } = put;
      if (!local.isSound(record)) return false;
      const { type, data } = record;
      local.sightings.emit({ kind: 'put', type, key: record.key, data, from: from.id.address });
      task.key = record.key;
      task.put = {
        record,
        ...(put.path && { path: yield* this.paths.verify(record, put.path, from.id) }),
      };
    } else if (get) {
      if (local.types.faultOfQuery(get.type, get.query)) return false;
      task.get = { ...get, id: yield* this.relayGet(key, get, hops, sender) };
    } else {
      throw new RequestFailed('neither a put nor a get');
    }
    local.context.scope.spawn(async () => void (await this.advance(task, from.id)));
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
    local.sightings.emit({ kind: 'get', type, key, from: sender.id.address });

    const results = new Results(local, { type, key, query }, 'relay');
    const passBack: Trail['deliver'] = function* (values, walked, from) {
      const signed: Value[] = [];
      for (const { data, ttl, path = EMPTY_PATH } of firstPage(values, recordPath)) {
        yield;
        if (!isGood(results.judge(data))) continue;
        local.sightings.emit({ kind: 'reply', type, key, data, from });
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
    const id = this.layTrail(local.context.scope, sender.id.address, { type, key }, passBack);
    const values = (yield* local.answer(key, get)).found.map((held) => ({
      data: held.record.data,
      ttl: local.store.secondsLeft(held),
      path: recordPath ? this.pathOf(held) : undefined,
    }));
    yield* passBack(values, hops, local.context.id.address);
    return id;
  }

  private layTrail(
    scope: Scope,
    sender: string,
    place: Trail['place'],
    deliver: Trail['deliver'],
  ): number {
    const own = [...this.trails].filter(([, trail]) => trail.sender === sender);
    const [oldest] =
      own.length >= MAX_TRAILS_PER_SENDER ? own : this.trails.size >= MAX_TRAILS ? this.trails : [];
    if (oldest) this.trails.delete(oldest[0]);

    const id = readUint(this.local.crypto.randomBytes(6), 0, 6);
    this.trails.set(id, { sender, place, deliver, asked: new Set() });
    const lifetime = scope.child();
    lifetime.defer(() => this.trails.delete(id));
    lifetime.after(TRAIL_MS, () => lifetime.close());
    return id;
  }

  private onReturn(id: number, hops: number, values: Value[], from: Remote): Promise<null> {
    const trail = this.trails.get(id);
    if (!trail?.asked.has(from.id.address)) throw new RequestFailed('nobody asked');
    const signatures = values.reduce((sum, { path }) => sum + 1 + (path?.hops.length ?? 0), 0);
    const { local } = this;
    // A leaf serves nobody, but takes the replies to its own gets.
    local.spend(from, 1 + signatures);
    const steps = this.passOn(trail, hops, values, from.id);
    return local.queue.runSteps(local.context.scope, from.id.address, steps);
  }

  private *passOn(trail: Trail, hops: number, values: Value[], from: NodeId): Steps<null> {
    const checked: Value[] = [];
    for (const { data, ttl, path } of values) {
      const block = { ...trail.place, data };
      checked.push({ data, ttl, path: path && (yield* this.paths.verify(block, path, from)) });
    }
    yield* trail.deliver(checked, hops, from.address);
    return null;
  }

  /** Sends a task on. Where it can go no nearer, a put is stored. Resolves with how many took it. */
  private async advance(task: Task, from: NodeId): Promise<number> {
    const { local, logSize } = this;
    const { id } = local.context;
    const random = (): number => local.context.random();
    const visited = new Bloom(task.visited.slice());
    visited.add(id.addressBytes);
    const unvisited = local.candidates.filter((contact) => !visited.has(contact.id.addressBytes));
    const isRandom = task.hops < logSize;
    const choices = isRandom
      ? shuffled(unvisited, random)
      : nearest(task.key, unvisited, Infinity).filter(
          (contact) => compareDistance(task.key, contact.id, id) < 0,
        );

    const branches = Math.floor(fanOut(task.hops, task.replication, logSize) + random());
    const chosen = choices.splice(0, branches);
    for (const contact of chosen) visited.add(contact.id.addressBytes);
    const taken = await Promise.all(
      chosen.map((first) => this.sendBranch(task, visited, first, choices)),
    );
    const count = taken.filter(Boolean).length;
    if (count > 0 || !task.put) return count;

    const isStored = local.keep(task.put.record, { from, isShared: false, path: task.put.path });
    this.onStored();
    return Number(isStored);
  }

  private async sendBranch(
    task: Task,
    visited: Bloom,
    first: Contact,
    spares: Contact[],
  ): Promise<boolean> {
    const { local } = this;
    let next: Contact | undefined = first;
    for (let tries = 0; next && tries < TRIES_PER_BRANCH; tries++, next = spares.shift()) {
      visited.add(next.id.addressBytes);
      if (task.get) this.trails.get(task.get.id)?.asked.add(next.id.address);
      const walk: Walk = {
        ...task,
        ...local.sender,
        hops: Math.min(255, task.hops + 1),
        visited: visited.bytes,
      };
      if (task.put?.path) {
        walk.put = {
          ...task.put,
          path: this.paths.extend(task.put.record, task.put.path, next.id),
        };
      }
      const request = local.messages.request(next, walkTopic, walk, {
        timeoutMs: REQUEST_TIMEOUT_MS,
      });
      const isTaken = await request.catch(ignoreFailure);
      if (isTaken) return true;
      if (isTaken === undefined) local.table.failed(next.id);
    }
    return false;
  }
}
