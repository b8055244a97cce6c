/** What all parts of the plugin share: the store, the k-buckets, validation and rate limits. */
import {
  Emitter,
  RequestFailed,
  HashedBuckets,
  TokenBucket,
  WorkQueue,
  concat,
  equalBytes,
  ignoreFailure,
  mapKey,
  shuffled,
  uintBytes,
  utf8,
  type Capabilities,
  type Contact,
  type NodeId,
  type PluginContext,
  type Remote,
  type Scope,
  type Steps,
  type Topic,
} from '../../core/index.ts';
import type { Block, PutOptions, MonitorEvent } from './api.ts';
import { BlockTypes } from './block-types.ts';
import { Bloom } from './bloom.ts';
import { ContactType, SignedType, contentType, valueType } from './built-in-types.ts';
import { ContactTable } from './contact-table.ts';
import { compareDistance, nearest, sharedBits, ID_BITS } from './distance.ts';
import { MAX_DATA_BYTES, REPLICATION, REQUEST_TIMEOUT_MS, TTL_SECONDS } from './limits.ts';
import type { manifest } from './manifest.ts';
import { Store, type StoreEntry } from './store.ts';
import {
  MAX_VALUES_IN_REPLY,
  wireBytesOf,
  type Query,
  type SignedPath,
  type StoredRecord,
} from './wire.ts';

export type Context = PluginContext<typeof manifest>;

/** A request costs one token, and so does each signature in it. */
const WORK = { perSecond: 500, burst: 2000 };
const WORK_PER_SENDER = { perSecond: 100, burst: 400 };
/** The most jobs that may wait in the work queue. */
const MAX_BACKLOG = { inAll: 1024, ofOneSender: 128 };
const SHARE_OF_TIME = 0.5;
/** A key with more values than this gives them in random order, so that a cap favours none. */
const MAX_VALUES_IN_ORDER = 64;
/** While memory is short, other nodes' blocks are taken only until the store holds this much. */
const BYTES_WHILE_SHORT = 256 << 10;

/** How a record came to this node. */
interface Arrival {
  readonly from: NodeId;
  /** The sender also sends it to the other nearest nodes, so it need not be handed over. */
  readonly isShared: boolean;
  readonly path?: SignedPath;
}

export class LocalNode {
  readonly crypto: Capabilities['crypto'];
  readonly contacts: Capabilities['contacts'];
  readonly messages: Capabilities['messages'];
  readonly types = new BlockTypes();
  readonly signedType: SignedType;
  readonly contactType: ContactType;
  readonly table: ContactTable;
  readonly store: Store;
  /** Runs signing, verifying and scanning in slices, by round robin among the senders. */
  readonly queue: WorkQueue;
  readonly monitorEvents = new Emitter<[MonitorEvent]>();
  /** The contacts from the option `bootstrap`. */
  bootstrap: readonly Contact[] = [];
  private readonly memory: Capabilities['memory'];
  private readonly work: TokenBucket;
  private readonly workPerSender: HashedBuckets;

  constructor(readonly context: Context) {
    this.crypto = context.use('crypto');
    this.contacts = context.use('contacts');
    this.messages = context.use('messages');
    this.table = new ContactTable(context, context.id);
    this.store = new Store(context, this.types, context.options.storage * 1024);
    this.memory = context.use('memory');
    this.memory.watch((isShort) => {
      if (isShort) this.memory.countShed('blocks', this.store.trim(BYTES_WHILE_SHORT));
    });
    this.queue = new WorkQueue(context.scope, context, SHARE_OF_TIME);
    this.work = new TokenBucket(context, WORK);
    this.workPerSender = new HashedBuckets(context, WORK_PER_SENDER, context.random() * 2 ** 32);
    this.signedType = new SignedType(this.crypto);
    this.contactType = new ContactType(this.crypto, this.contacts);
    for (const type of [valueType, contentType(this.crypto), this.signedType, this.contactType]) {
      this.types.add(context.scope, type);
    }
  }

  /** How this node introduces itself in a request. */
  get sender(): { contact: Uint8Array; serves: boolean } {
    return { contact: this.contacts.own().toBytes(), serves: !this.contacts.isLeaf() };
  }

  /** Where a lookup can start. The router's nodes cost nothing, and cover the far buckets. */
  get candidates(): Contact[] {
    const nearby = [...this.contacts.nearby(), ...this.bootstrap].filter(
      ({ id }) => id.address !== this.context.id.address && !this.table.isBackingOff(id),
    );
    const all = [...nearby, ...this.table.usable];
    return [...new Map(all.map((contact) => [contact.id.address, contact])).values()];
  }

  /** Queues work under the name of the node that caused it, for fairness among senders. */
  runFor<Result>({ id }: Pick<Remote, 'id'>, steps: Steps<Result>): Promise<Result> {
    return this.queue.runSteps(this.context.scope, id.address, steps);
  }

  /** Resolves with undefined if the node refuses or does not answer. */
  tryRequest<Body, Reply>(
    to: Contact,
    topic: Topic<Body, Reply>,
    body: Body,
    scope?: Scope,
  ): Promise<Reply | undefined> {
    const options = { scope, timeoutMs: REQUEST_TIMEOUT_MS };
    return this.messages.request(to, topic, body, options).catch(ignoreFailure);
  }

  /** Throws RequestFailed if this node is a leaf, or the request is over a rate limit. */
  admitRequest(from: Remote, tokens = 1): void {
    if (this.contacts.isLeaf()) throw new RequestFailed('a leaf does not serve');
    this.chargeWork(from, tokens);
  }

  /** Throws RequestFailed if the work is over a rate limit, or the queue is full. */
  chargeWork(from: Remote, tokens: number): void {
    const hasRoom =
      this.queue.size < MAX_BACKLOG.inAll &&
      this.queue.backlogOf(from.id.address) < MAX_BACKLOG.ofOneSender;
    for (let i = 0; i < tokens; i++) {
      if (hasRoom && this.workPerSender.take(from.id.address) && this.work.take()) continue;
      this.context.counter('refused_busy').add();
      throw new RequestFailed('too busy');
    }
  }

  /** Adds a message's sender to the k-buckets. The contact must be the sender's own. */
  noteSender(from: Pick<Remote, 'id'>, { contact: bytes, serves }: LocalNode['sender']): Contact {
    const contact = this.contacts.read(bytes);
    if (contact?.id.address !== from.id.address) throw new RequestFailed("another node's contact");
    if (serves) this.table.onSeen(contact);
    return contact;
  }

  /** Throws a RangeError that says what is wrong with the block or the options. */
  check(block: Block, options: PutOptions): void {
    const { replication = REPLICATION.usual, ttlSeconds: lifetime = TTL_SECONDS.usual } = options;
    const isWithin = (value: number, most: number): boolean =>
      Number.isInteger(value) && value >= 1 && value <= most;
    if (!isWithin(replication, REPLICATION.most)) {
      throw new RangeError(`replication is 1 to ${REPLICATION.most}`);
    }
    if (!isWithin(lifetime, TTL_SECONDS.most)) {
      throw new RangeError(`a ttl is 1 to ${TTL_SECONDS.most} seconds`);
    }
    if (block.data.length > MAX_DATA_BYTES) {
      throw new RangeError(`a block is at most ${MAX_DATA_BYTES} bytes`);
    }
    const error = this.types.blockError(block);
    if (error) throw new RangeError(`the "${block.type}" block is refused: ${error}`);
  }

  /** Throws as `check` does. */
  sign(block: Block, options: PutOptions): StoredRecord {
    this.check(block, options);
    return this.signChecked(block, options);
  }

  signChecked(block: Block, options: PutOptions): StoredRecord {
    const { replication = REPLICATION.usual, ttlSeconds: lifetime = TTL_SECONDS.usual } = options;
    const { type, key, data } = block;
    const fields = { type, key, data, replication, lifetime };
    const signature = this.crypto.sign('record', this.signedPart(fields));
    return { ...fields, publisher: this.context.id.key, signature, ttl: lifetime };
  }

  isValidRecord(record: StoredRecord): boolean {
    const publisher = this.crypto.nodeIdOf(record.publisher);
    const isValid =
      publisher !== undefined &&
      record.ttl <= record.lifetime &&
      this.types.blockError(record) === undefined &&
      this.crypto.verify(publisher, 'record', this.signedPart(record), record.signature);
    if (!isValid && this.types.has(record.type)) this.context.counter('invalid_blocks').add();
    return isValid;
  }

  /** Whether the store now has the record's value. */
  storeRecord(record: StoredRecord, { from, isShared, path }: Arrival): boolean {
    const isOwn = from.address === this.context.id.address;
    const isTooMuch = this.store.bytes + record.data.length > BYTES_WHILE_SHORT;
    if (!isOwn && isTooMuch && this.memory.sheds('blocks')) return false;
    // Copies, so that one small record does not keep a whole message alive.
    const copy = (bytes: Uint8Array): Uint8Array => new Uint8Array(bytes);
    const fields = [record.key, record.data, record.publisher, record.signature];
    const [key, data, publisher, signature] = fields.map(copy);
    return this.store.add({
      record: { ...record, key, data, publisher, signature },
      hash: this.crypto.sha256(data),
      path: path && { cutAt: path.cutAt && copy(path.cutAt), hops: path.hops.map(copy) },
      expiresAt: this.context.now() + record.ttl * 1000,
      via: equalBytes(from.key, publisher) ? undefined : from.address,
      holders: new Set(isShared ? this.holdersFor(record).map(({ id }) => id.address) : []),
    });
  }

  /** The other nodes that should hold a record, as far as this node knows. */
  holdersFor({ key, replication }: StoredRecord): Contact[] {
    const holders = nearest(key, this.table.good, replication);
    const last = holders.at(replication - 1);
    return last && compareDistance(key, this.context.id, last.id) < 0
      ? holders.slice(0, -1)
      : holders;
  }

  /** The stored blocks that match a query and are not in its filter, as many as fit a message. */
  *findValues(
    key: Uint8Array,
    { type, query, seen }: Query,
  ): Steps<{ found: StoreEntry[]; hasMore: boolean }> {
    if (type === this.contactType.name && sharedBits(key, this.context.id) === ID_BITS) {
      this.storeOwnContact();
    }
    const filter = new Bloom(seen);
    const found: StoreEntry[] = [];
    let bytes = 0;
    const all = this.store.under({ type, key });
    const isMany = all.length > MAX_VALUES_IN_ORDER;
    const judged = new Set<string>();
    for (const entry of isMany ? shuffled(all, () => this.context.random()) : all) {
      yield;
      if (filter.has(entry.hash) || judged.has(mapKey(entry.hash))) continue;
      judged.add(mapKey(entry.hash));
      if (!['more', 'last'].includes(this.types.judge(entry.record, query))) continue;
      bytes += wireBytesOf(entry.record.data, entry.path);
      if (found.length > 0 && (bytes > MAX_DATA_BYTES || found.length === MAX_VALUES_IN_REPLY)) {
        return { found, hasMore: true };
      }
      found.push(entry);
    }
    return { found, hasMore: false };
  }

  /** A node is the nearest to its own ID, so its contact need never be put anywhere else. */
  private storeOwnContact(): void {
    if (this.store.under({ type: this.contactType.name, key: this.table.ownId }).length > 0) return;
    const record = this.sign(this.contactType.own(), { replication: 1, ttlSeconds: 60 });
    this.storeRecord(record, { from: this.context.id, isShared: true });
  }

  private signedPart(fields: Block & Pick<StoredRecord, 'replication' | 'lifetime'>): Uint8Array {
    const { type, key, data, replication, lifetime } = fields;
    return concat(key, this.crypto.sha256(data), [replication], uintBytes(lifetime, 4), utf8(type));
  }
}
