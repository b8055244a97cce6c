/** Gives each host a stand-in address in the other family. */
import {
  concat,
  mapKey,
  readUint32,
  uintBytes,
  type Clock,
  type Prefix,
} from '../../core/index.ts';

const MAX_HOSTS = 4096;
/** Far longer than an answer may be cached, so that no client reaches the wrong host. */
const IDLE_MS = 600_000;

interface Entry {
  readonly host: Uint8Array;
  readonly slot: number;
  usedAt: number;
}

/** An IPv4 address fits into the prefix. An IPv6 address needs a place in the pool. */
export class AddressMap {
  private readonly byHost = new Map<string, Entry>();
  private readonly bySlot = new Map<number, Entry>();
  private readonly first: number;
  private readonly slots: number;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly pool: Prefix,
    private readonly prefix: Prefix,
  ) {
    this.first = readUint32(pool.bytes, 0) + 1;
    this.slots = 2 ** (32 - pool.length) - 2;
  }

  /** Undefined when the pool is full. */
  standInFor(host: Uint8Array): Uint8Array | undefined {
    if (host.length === 4) return concat(this.prefix.bytes.subarray(0, 12), host);
    const entry = this.byHost.get(mapKey(host)) ?? this.add(new Uint8Array(host));
    if (entry) entry.usedAt = this.clock.now();
    return entry && uintBytes(this.first + entry.slot, 4);
  }

  hostBehind(standIn: Uint8Array): Uint8Array | undefined {
    if (this.prefix.has(standIn)) return standIn.slice(12);
    const entry = this.pool.has(standIn)
      ? this.bySlot.get(readUint32(standIn, 0) - this.first)
      : undefined;
    if (entry) entry.usedAt = this.clock.now();
    return entry?.host;
  }

  private add(host: Uint8Array): Entry | undefined {
    const isFull = (): boolean => this.bySlot.size >= Math.min(MAX_HOSTS, this.slots);
    if (isFull()) this.dropIdle();
    if (isFull()) return undefined;
    // By a hash, so that most hosts get the same address again after a restart.
    let slot =
      (host.reduce((hash, byte) => Math.imul(hash ^ byte, 0x01000193), 1) >>> 0) % this.slots;
    while (this.bySlot.has(slot)) slot = (slot + 1) % this.slots;
    const entry = { host, slot, usedAt: 0 };
    this.byHost.set(mapKey(host), entry);
    this.bySlot.set(slot, entry);
    return entry;
  }

  private dropIdle(): void {
    for (const { host, slot, usedAt } of this.bySlot.values()) {
      if (this.clock.now() - usedAt < IDLE_MS) continue;
      this.byHost.delete(mapKey(host));
      this.bySlot.delete(slot);
    }
  }
}
