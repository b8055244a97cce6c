/** This node's own part in the table: what it holds, whom it knows, and what it takes from others. */
import {
  Emitter,
  RequestFailed,
  SharedBuckets,
  TokenBucket,
  WorkQueue,
  concat,
  equalBytes,
  mapKey,
  shuffled,
  uintBytes,
  utf8,
  type Capabilities,
  type Contact,
  type NodeId,
  type PluginContext,
  type Remote,
  type Steps,
} from '../../core/index.ts';
import type { Block, PutOptions, Sighting } from './api.ts';
import { BlockTypes } from './block-types.ts';
import { Bloom } from './bloom.ts';
import { ContactType, SignedType, contentType, valueType } from './built-in-types.ts';
import { ContactTable } from './contact-table.ts';
import { compareDistance, nearest, sharedBits, PLACE_BITS } from './distance.ts';
import { MAX_DATA_BYTES, REPLICATION, TTL_SECONDS } from './limits.ts';
import type { manifest } from './manifest.ts';
import { Store, type Held } from './store.ts';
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
/** Jobs in the queue. */
const MAX_BACKLOG = { inAll: 1024, ofOneSender: 128 };
const SHARE_OF_TIME = 0.5;
/** A key with more values than this gives them in random order, so that a cap favours none. */
const MAX_VALUES_IN_ORDER = 64;

/** How a record came to this node. */
interface Arrival {
  readonly from: NodeId;
  /** The sender is also giving it to the other nearest nodes. */
  readonly isShared: boolean;
  readonly path?: SignedPath;
}

export class Local {
  readonly crypto: Capabilities['crypto'];
  readonly contacts: Capabilities['contacts'];
  readonly messages: Capabilities['messages'];
  readonly types = new BlockTypes();
  readonly signedType: SignedType;
  readonly contactType: ContactType;
  readonly table: ContactTable;
  readonly store: Store;
  /** For signing, checking and scanning. Other nodes' parties are their addresses. */
  readonly queue: WorkQueue;
  readonly sightings = new Emitter<[Sighting]>();
  /** From the config. */
  bootstrap: readonly Contact[] = [];
  private readonly work: TokenBucket;
  private readonly workPerSender: SharedBuckets;

  constructor(readonly context: Context) {
    this.crypto = context.use('crypto');
    this.contacts = context.use('contacts');
    this.messages = context.use('messages');
    this.table = new ContactTable(context, context.id);
    this.store = new Store(context, this.types, context.options.storage * 1024);
    this.queue = new WorkQueue(context.scope, context, SHARE_OF_TIME);
    this.work = new TokenBucket(context, WORK);
    this.workPerSender = new SharedBuckets(context, WORK_PER_SENDER, context.random() * 2 ** 32);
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

  /** Everyone worth asking. The router's nodes cost nothing to know, and cover the far buckets. */
  get candidates(): Contact[] {
    const nearby = [...this.contacts.nearby(), ...this.bootstrap].filter(
      ({ id }) => id.address !== this.context.id.address && !this.table.isResting(id),
    );
    return [
      ...new Map(
        [...nearby, ...this.table.askable].map((contact) => [contact.id.address, contact]),
      ).values(),
    ];
  }

  /** Refuses a request that this node should not, or cannot afford to, serve. */
  charge(from: Remote, tokens = 1): void {
    if (this.contacts.isLeaf()) throw new RequestFailed('a leaf does not serve');
    this.spend(from, tokens);
  }

  /** Refuses work that this node cannot afford. */
  spend(from: Remote, tokens: number): void {
    const hasRoom =
      this.queue.size < MAX_BACKLOG.inAll &&
      this.queue.backlogOf(from.id.address) < MAX_BACKLOG.ofOneSender;
    for (let i = 0; i < tokens; i++) {
      if (hasRoom && this.workPerSender.take(from.id.address) && this.work.take()) continue;
      this.context.counter('refused_busy').add();
      throw new RequestFailed('too busy');
    }
  }

  /** Takes note of a node that spoke. Nobody can introduce another this way. */
  meet(from: Pick<Remote, 'id'>, { contact: bytes, serves }: Local['sender']): Contact {
    const contact = this.contacts.read(bytes);
    if (contact?.id.address !== from.id.address) throw new RequestFailed("another node's contact");
    if (serves) this.table.heard(contact);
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
    const fault = this.types.faultOf(block);
    if (fault) throw new RangeError(`the "${block.type}" block is refused: ${fault}`);
  }

  /** Throws as `check` does. */
  sign(block: Block, options: PutOptions): StoredRecord {
    this.check(block, options);
    return this.signChecked(block, options);
  }

  signChecked(block: Block, options: PutOptions): StoredRecord {
    const { replication = REPLICATION.usual, ttlSeconds: lifetime = TTL_SECONDS.usual } = options;
    const { type, key, data } = block;
    const terms = { type, key, data, replication, lifetime };
    const signature = this.crypto.sign('record', this.signedPart(terms));
    return { ...terms, publisher: this.context.id.key, signature, ttl: lifetime };
  }

  isSound(record: StoredRecord): boolean {
    const publisher = this.crypto.nodeIdOf(record.publisher);
    const isSound =
      publisher !== undefined &&
      record.ttl <= record.lifetime &&
      this.types.faultOf(record) === undefined &&
      this.crypto.verify(publisher, 'record', this.signedPart(record), record.signature);
    if (!isSound && this.types.has(record.type)) this.context.counter('invalid_blocks').add();
    return isSound;
  }

  /** Whether the store now has the record's value. */
  keep(record: StoredRecord, { from, isShared, path }: Arrival): boolean {
    // Copies, so that one small record does not keep a whole message alive.
    const [key, data, publisher, signature] = [
      record.key,
      record.data,
      record.publisher,
      record.signature,
    ].map((bytes) => new Uint8Array(bytes));
    return this.store.add({
      record: { ...record, key, data, publisher, signature },
      hash: this.crypto.sha256(data),
      path: path && {
        cutAt: path.cutAt && new Uint8Array(path.cutAt),
        hops: path.hops.map((hop) => new Uint8Array(hop)),
      },
      expiresAt: this.context.now() + record.ttl * 1000,
      via: equalBytes(from.key, publisher) ? undefined : from.address,
      holders: new Set(isShared ? this.holdersFor(record).map(({ id }) => id.address) : []),
    });
  }

  /** The others that should hold a record, as far as this node knows. */
  holdersFor({ key, replication }: StoredRecord): Contact[] {
    const holders = nearest(key, this.table.good, replication);
    const last = holders.at(replication - 1);
    return last && compareDistance(key, this.context.id, last.id) < 0
      ? holders.slice(0, -1)
      : holders;
  }

  /** What answers a query and is not in its filter, as much as fits a message. */
  *answer(
    key: Uint8Array,
    { type, query, seen }: Query,
  ): Steps<{ found: Held[]; hasMore: boolean }> {
    if (type === this.contactType.name && sharedBits(key, this.context.id) === PLACE_BITS) {
      this.keepOwnContact();
    }
    const filter = new Bloom(seen);
    const found: Held[] = [];
    let bytes = 0;
    const all = this.store.under({ type, key });
    const isMany = all.length > MAX_VALUES_IN_ORDER;
    const judged = new Set<string>();
    for (const held of isMany ? shuffled(all, () => this.context.random()) : all) {
      yield;
      if (filter.has(held.hash) || judged.has(mapKey(held.hash))) continue;
      judged.add(mapKey(held.hash));
      if (!['more', 'last'].includes(this.types.judge(held.record, query))) continue;
      bytes += wireBytesOf(held.record.data, held.path);
      if (found.length > 0 && (bytes > MAX_DATA_BYTES || found.length === MAX_VALUES_IN_REPLY)) {
        return { found, hasMore: true };
      }
      found.push(held);
    }
    return { found, hasMore: false };
  }

  /** A node is the nearest to its own place, so its contact need never be put anywhere. */
  private keepOwnContact(): void {
    if (this.store.under({ type: this.contactType.name, key: this.table.place }).length > 0) return;
    const record = this.sign(this.contactType.own(), { replication: 1, ttlSeconds: 60 });
    this.keep(record, { from: this.context.id, isShared: true });
  }

  private signedPart(terms: Block & Pick<StoredRecord, 'replication' | 'lifetime'>): Uint8Array {
    const { type, key, data, replication, lifetime } = terms;
    return concat(key, this.crypto.sha256(data), [replication], uintBytes(lifetime, 4), utf8(type));
  }
}
