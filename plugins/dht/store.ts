/** The blocks that this node holds. When it is full, whoever brought most loses their oldest. */
import { equalBytes, mapKey, type Clock } from '../../core/index.ts';
import type { Block } from './api.ts';
import type { BlockTypes } from './block-types.ts';
import type { SignedPath, StoredRecord } from './wire.ts';

/** What a block is charged besides its data. */
const OVERHEAD_BYTES = 600;
const BYTES_PER_HOP = 300;
/** No publisher may fill more of the store than this. */
const PUBLISHER_SHARE = 1 / 8;
/** The same value from several publishers is kept more than once, so that no one of them can lose it. */
const MAX_COPIES = 4;

export interface Held {
  readonly record: StoredRecord;
  readonly hash: Uint8Array;
  readonly path?: SignedPath;
  readonly expiresAt: number;
  /** The address of the node that brought it, unless that was its publisher. */
  readonly via?: string;
  /** The nodes that are taken to have it too, by address. */
  holders: Set<string>;
}

interface Account {
  /** Oldest first. */
  readonly held: Set<Held>;
  bytes: number;
}

/** Blocks in groups, with the bytes of each group. */
class Ledger {
  readonly accounts = new Map<string, Account>();

  constructor(private readonly nameOf: (held: Held) => string) {}

  add(held: Held): Account {
    const account = this.accounts.get(this.nameOf(held)) ?? { held: new Set(), bytes: 0 };
    this.accounts.set(this.nameOf(held), account);
    account.held.add(held);
    account.bytes += sizeOf(held);
    return account;
  }

  /** Whether it was there. */
  remove(held: Held): boolean {
    const account = this.accounts.get(this.nameOf(held));
    if (!account?.held.delete(held)) return false;
    account.bytes -= sizeOf(held);
    if (account.held.size === 0) this.accounts.delete(this.nameOf(held));
    return true;
  }

  largest(): Account {
    return [...this.accounts.values()].reduce((a, b) => (a.bytes >= b.bytes ? a : b));
  }
}

export class Store {
  bytes = 0;
  private readonly byKey = new Ledger(({ record }) => keyOf(record));
  private readonly byPublisher = new Ledger(({ record }) => mapKey(record.publisher));
  /** One node can sign with any number of keys, but all that it brings counts together here. */
  private readonly byBringer = new Ledger(bringerOf);
  /** Nothing expires before this. */
  private firstExpiry = Infinity;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly types: BlockTypes,
    private capacity: number,
  ) {}

  /** Whatever has not expired. */
  all(): Held[] {
    return this.alive([...this.byPublisher.accounts.values()].flatMap(({ held }) => [...held]));
  }

  under(place: Pick<Block, 'type' | 'key'>): Held[] {
    return this.alive([...(this.byKey.accounts.get(keyOf(place))?.held ?? [])]);
  }

  has(held: Held): boolean {
    return this.byKey.accounts.get(keyOf(held.record))?.held.has(held) ?? false;
  }

  secondsLeft({ expiresAt }: Held): number {
    return Math.floor((expiresAt - this.clock.now()) / 1000);
  }

  /** Whether the store now has this value. The record must have been checked. */
  add(held: Held): boolean {
    const { type, data, publisher } = held.record;
    if (held.expiresAt <= this.clock.now()) return false;
    if (sizeOf(held) > this.capacity * PUBLISHER_SHARE) return false;
    const others = this.under(held.record);
    if (others.some(({ record }) => this.types.supersedes(type, record.data, data))) return false;
    for (const other of others) {
      if (this.types.supersedes(type, data, other.record.data)) this.remove(other);
    }

    const copies = others
      .filter(({ hash }) => equalBytes(hash, held.hash))
      .sort((a, b) => a.expiresAt - b.expiresAt);
    const renewed = copies.find(({ record }) => equalBytes(record.publisher, publisher));
    const replaced =
      renewed ??
      copies.find((copy) => bringerOf(copy) === bringerOf(held)) ??
      (copies.length >= MAX_COPIES ? copies[0] : undefined);
    if (replaced && replaced.expiresAt > held.expiresAt) return true;
    if (replaced) this.remove(replaced);
    // Else a node could replay a block to make it its own to lose.
    return this.insert(renewed && held.via ? { ...held, via: renewed.via } : held);
  }

  resize(capacity: number): void {
    this.capacity = capacity;
    for (const account of [...this.byPublisher.accounts.values()]) this.makeRoom(account);
  }

  private alive(held: Held[]): Held[] {
    const now = this.clock.now();
    for (const one of held) if (one.expiresAt <= now) this.remove(one);
    return held.filter(({ expiresAt }) => expiresAt > now);
  }

  /** Whether it is still there once room has been made. */
  private insert(held: Held): boolean {
    const account = this.byPublisher.add(held);
    this.byBringer.add(held);
    this.byKey.add(held);
    this.bytes += sizeOf(held);
    this.firstExpiry = Math.min(this.firstExpiry, held.expiresAt);
    this.makeRoom(account);
    return account.held.has(held);
  }

  private remove(held: Held): void {
    if (!this.byPublisher.remove(held)) return;
    this.byBringer.remove(held);
    this.byKey.remove(held);
    this.bytes -= sizeOf(held);
  }

  private makeRoom(publisher: Account): void {
    const isOverShare = (): boolean => publisher.bytes > this.capacity * PUBLISHER_SHARE;
    const isOverFull = (): boolean => this.bytes > this.capacity;
    const removeOldest = ({ held: [oldest] }: Account): void => this.remove(oldest);
    if (isOverShare() || isOverFull()) this.removeExpired();
    while (isOverShare()) this.remove(oldestOfLargestType(publisher));
    while (isOverFull()) removeOldest(this.byBringer.largest());
  }

  private removeExpired(): void {
    if (this.clock.now() < this.firstExpiry) return;
    this.firstExpiry = this.all().reduce((at, { expiresAt }) => Math.min(at, expiresAt), Infinity);
  }
}

/** One of a publisher's plugins must not push out the blocks of all its others. */
function oldestOfLargestType({ held }: Account): Held {
  const types = new Map<string, { oldest: Held; bytes: number }>();
  for (const one of held) {
    const type = types.get(one.record.type) ?? { oldest: one, bytes: 0 };
    type.bytes += sizeOf(one);
    types.set(one.record.type, type);
  }
  return [...types.values()].reduce((a, b) => (a.bytes >= b.bytes ? a : b)).oldest;
}

function keyOf({ type, key }: Pick<Block, 'type' | 'key'>): string {
  return mapKey(key) + type;
}

/** What a node passes on is counted apart from what it publishes. */
function bringerOf({ via, record }: Held): string {
  return via ?? mapKey(record.publisher);
}

function sizeOf({ record, path }: Held): number {
  return OVERHEAD_BYTES + record.data.length + BYTES_PER_HOP * (path?.hops.length ?? 0);
}
