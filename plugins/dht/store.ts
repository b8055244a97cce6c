/** The blocks that this node holds. When it is full, the largest source loses its oldest. */
import { equalBytes, mapKey, type Clock } from '../../core/index.ts';
import type { Block } from './api.ts';
import type { BlockTypes } from './block-types.ts';
import type { SignedPath, StoredRecord } from './wire.ts';

/** What a block is charged besides its data. */
const OVERHEAD_BYTES = 600;
const BYTES_PER_HOP = 300;
/** No publisher may fill more of the store than this. */
const PUBLISHER_SHARE = 1 / 8;
/** A value is stored once per publisher, up to this many, so that no one publisher can lose it. */
const MAX_COPIES = 4;

export interface StoreEntry {
  readonly record: StoredRecord;
  readonly hash: Uint8Array;
  readonly path?: SignedPath;
  readonly expiresAt: number;
  /** The address of the node that delivered it, unless that was its publisher. */
  readonly via?: string;
  /** The addresses of the nodes that are assumed to hold it too. */
  holders: Set<string>;
}

interface Usage {
  /** Oldest first. */
  readonly entries: Set<StoreEntry>;
  bytes: number;
}

/** Groups the entries by some name, and counts the bytes of each group. */
class UsageIndex {
  readonly groups = new Map<string, Usage>();

  constructor(private readonly nameOf: (entry: StoreEntry) => string) {}

  add(entry: StoreEntry): Usage {
    const usage = this.groups.get(this.nameOf(entry)) ?? { entries: new Set(), bytes: 0 };
    this.groups.set(this.nameOf(entry), usage);
    usage.entries.add(entry);
    usage.bytes += sizeOf(entry);
    return usage;
  }

  /** Returns whether the entry was there. */
  remove(entry: StoreEntry): boolean {
    const usage = this.groups.get(this.nameOf(entry));
    if (!usage?.entries.delete(entry)) return false;
    usage.bytes -= sizeOf(entry);
    if (usage.entries.size === 0) this.groups.delete(this.nameOf(entry));
    return true;
  }

  largest(): Usage {
    return [...this.groups.values()].reduce((a, b) => (a.bytes >= b.bytes ? a : b));
  }
}

export class Store {
  bytes = 0;
  private readonly byKey = new UsageIndex(({ record }) => keyOf(record));
  private readonly byPublisher = new UsageIndex(({ record }) => mapKey(record.publisher));
  /** One node can sign with any number of keys, but all that it delivers counts together here. */
  private readonly bySource = new UsageIndex(sourceOf);
  /** Nothing expires before this. */
  private firstExpiry = Infinity;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly types: BlockTypes,
    private capacity: number,
  ) {}

  /** Every entry that has not expired. */
  all(): StoreEntry[] {
    const groups = [...this.byPublisher.groups.values()];
    return this.dropExpired(groups.flatMap(({ entries }) => [...entries]));
  }

  under(target: Pick<Block, 'type' | 'key'>): StoreEntry[] {
    return this.dropExpired([...(this.byKey.groups.get(keyOf(target))?.entries ?? [])]);
  }

  has(entry: StoreEntry): boolean {
    return this.byKey.groups.get(keyOf(entry.record))?.entries.has(entry) ?? false;
  }

  secondsLeft({ expiresAt }: StoreEntry): number {
    return Math.floor((expiresAt - this.clock.now()) / 1000);
  }

  /** Whether the store now has this value. The record must have been checked. */
  add(entry: StoreEntry): boolean {
    const { type, data, publisher } = entry.record;
    if (entry.expiresAt <= this.clock.now()) return false;
    if (sizeOf(entry) > this.capacity * PUBLISHER_SHARE) return false;
    const others = this.under(entry.record);
    if (others.some(({ record }) => this.types.supersedes(type, record.data, data))) return false;
    for (const other of others) {
      if (this.types.supersedes(type, data, other.record.data)) this.remove(other);
    }

    const copies = others
      .filter(({ hash }) => equalBytes(hash, entry.hash))
      .sort((a, b) => a.expiresAt - b.expiresAt);
    const renewed = copies.find(({ record }) => equalBytes(record.publisher, publisher));
    const replaced =
      renewed ??
      copies.find((copy) => sourceOf(copy) === sourceOf(entry)) ??
      (copies.length >= MAX_COPIES ? copies[0] : undefined);
    if (replaced && replaced.expiresAt > entry.expiresAt) return true;
    if (replaced) this.remove(replaced);
    // A renewal keeps its source, or a node could replay a block and have it evicted as its own.
    return this.insert(renewed && entry.via ? { ...entry, via: renewed.via } : entry);
  }

  resize(capacity: number): void {
    this.capacity = capacity;
    for (const usage of [...this.byPublisher.groups.values()]) this.makeRoom(usage);
  }

  /** Evicts down to `bytes`, and returns the number of blocks that went. */
  trim(bytes: number): number {
    let evicted = 0;
    for (; this.bytes > bytes; evicted++) {
      const [oldest] = this.bySource.largest().entries;
      this.remove(oldest);
    }
    return evicted;
  }

  private dropExpired(entries: StoreEntry[]): StoreEntry[] {
    const now = this.clock.now();
    for (const entry of entries) if (entry.expiresAt <= now) this.remove(entry);
    return entries.filter(({ expiresAt }) => expiresAt > now);
  }

  /** Returns whether the entry survived the eviction that made room for it. */
  private insert(entry: StoreEntry): boolean {
    const usage = this.byPublisher.add(entry);
    this.bySource.add(entry);
    this.byKey.add(entry);
    this.bytes += sizeOf(entry);
    this.firstExpiry = Math.min(this.firstExpiry, entry.expiresAt);
    this.makeRoom(usage);
    return usage.entries.has(entry);
  }

  private remove(entry: StoreEntry): void {
    if (!this.byPublisher.remove(entry)) return;
    this.bySource.remove(entry);
    this.byKey.remove(entry);
    this.bytes -= sizeOf(entry);
  }

  private makeRoom(publisher: Usage): void {
    const isOverShare = (): boolean => publisher.bytes > this.capacity * PUBLISHER_SHARE;
    const isOverFull = (): boolean => this.bytes > this.capacity;
    if (isOverShare() || isOverFull()) this.removeExpired();
    while (isOverShare()) this.remove(oldestOfLargestType(publisher));
    this.trim(this.capacity);
  }

  private removeExpired(): void {
    if (this.clock.now() < this.firstExpiry) return;
    this.firstExpiry = this.all().reduce((at, { expiresAt }) => Math.min(at, expiresAt), Infinity);
  }
}

/** One of a publisher's plugins must not push out the blocks of all its others. */
function oldestOfLargestType({ entries }: Usage): StoreEntry {
  const types = new Map<string, { oldest: StoreEntry; bytes: number }>();
  for (const entry of entries) {
    const type = types.get(entry.record.type) ?? { oldest: entry, bytes: 0 };
    type.bytes += sizeOf(entry);
    types.set(entry.record.type, type);
  }
  return [...types.values()].reduce((a, b) => (a.bytes >= b.bytes ? a : b)).oldest;
}

function keyOf({ type, key }: Pick<Block, 'type' | 'key'>): string {
  return mapKey(key) + type;
}

/** What a node forwards is counted apart from what it publishes. */
function sourceOf({ via, record }: StoreEntry): string {
  return via ?? mapKey(record.publisher);
}

function sizeOf({ record, path }: StoreEntry): number {
  return OVERHEAD_BYTES + record.data.length + BYTES_PER_HOP * (path?.hops.length ?? 0);
}
