/** Gives each host a stand-in: an address in the other family, as in NAT64 and NAT46. */
import {
  Prefix,
  anyHas,
  concat,
  mapKey,
  readUint32,
  uintBytes,
  type Clock,
} from '../../core/index.ts';
import { Quota } from './quota.ts';

export const DEFAULT_PREFIX = 'fd77:6566:7401::/96';
/**
 * dnsmasq's rebind guard drops answers in fd00::/8, so public hosts get their stand-ins in the
 * range that RFC 8215 sets aside for local translation. Private hosts stay where it sees them.
 */
const PUBLIC_PREFIX = '64:ff9b:1:7765::/96';

const PRIVATE_NETWORKS = [
  '0.0.0.0/8',
  '10.0.0.0/8',
  '100.64.0.0/10',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '224.0.0.0/3',
];

const MAX_HOSTS = 4096;
/** One client gets seven eighths of the pool: it may be dnsmasq, which asks for a whole LAN. */
const CLIENT_QUOTA_FACTOR = 7;
const SWEEP_MS = 1000;
const REPORT_EXHAUSTION_MS = 60_000;
/** Far longer than an answer may be cached, so that no client reaches the wrong host. */
const IDLE_MS = 600_000;

interface Entry {
  readonly host: Uint8Array;
  readonly slot: number;
  /** Whose quota it counts against. */
  readonly client: string;
  usedAt: number;
}

/** The prefixes of IPv4 hosts' stand-ins, given the option "prefix". Public hosts use the last. */
export function prefixesFor(prefix: string): string[] {
  return prefix === DEFAULT_PREFIX ? [prefix, PUBLIC_PREFIX] : [prefix];
}

/** An IPv4 host is embedded in the /96 prefix (RFC 6052). An IPv6 host takes a slot in the pool. */
export class AddressMap {
  private readonly publicPrefix: Prefix;
  private readonly privateNetworks = PRIVATE_NETWORKS.map(Prefix.parse);
  private readonly byHost = new Map<string, Entry>();
  private readonly bySlot = new Map<number, Entry>();
  private readonly first: number;
  private readonly slots: number;
  private readonly quota: Quota;
  private sweptAt = -Infinity;
  private refusedAt = -Infinity;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly pool: Prefix,
    private readonly prefix: Prefix,
  ) {
    this.first = readUint32(pool.bytes, 0) + 1;
    this.slots = 2 ** (32 - pool.length) - 2;
    this.quota = new Quota(Math.min(MAX_HOSTS, this.slots), CLIENT_QUOTA_FACTOR);
    this.publicPrefix = Prefix.parse(prefixesFor(prefix.text).at(-1)!);
  }

  /** Whether a host was lately refused a stand-in. */
  get isExhausted(): boolean {
    return this.clock.now() - this.refusedAt < REPORT_EXHAUSTION_MS;
  }

  /** Undefined when the client's quota is used up. With no client, the host itself is charged. */
  standInFor(host: Uint8Array, client?: string): Uint8Array | undefined {
    if (host.length === 4) return concat(this.prefixFor(host).bytes.subarray(0, 12), host);
    return this.use(this.find(host) ?? this.add(host, client ?? mapKey(host)));
  }

  /** A sender may pick any address in its /64, so all of those count as one client. */
  standInForSender(host: Uint8Array): Uint8Array | undefined {
    if (host.length === 4) return this.standInFor(host);
    return this.use(this.find(host) ?? this.add(host, mapKey(host.subarray(0, 8))));
  }

  /** Like `standInFor`, but allocates no slot. */
  knownStandIn(host: Uint8Array): Uint8Array | undefined {
    return host.length === 4 ? this.standInFor(host) : this.use(this.find(host));
  }

  hostBehind(standIn: Uint8Array): Uint8Array | undefined {
    if (standIn.length === 16) {
      const host = standIn.slice(12);
      return this.prefixFor(host).has(standIn) ? host : undefined;
    }
    const entry = this.pool.has(standIn)
      ? this.bySlot.get(readUint32(standIn, 0) - this.first)
      : undefined;
    if (entry) entry.usedAt = this.clock.now();
    return entry?.host;
  }

  private find(host: Uint8Array): Entry | undefined {
    return this.byHost.get(mapKey(host));
  }

  private use(entry: Entry | undefined): Uint8Array | undefined {
    if (entry) entry.usedAt = this.clock.now();
    return entry && uintBytes(this.first + entry.slot, 4);
  }

  private prefixFor(ipv4: Uint8Array): Prefix {
    return anyHas(this.privateNetworks, ipv4) ? this.prefix : this.publicPrefix;
  }

  private add(host: Uint8Array, client: string): Entry | undefined {
    if (!this.quota.take(client)) {
      this.dropIdle();
      if (!this.quota.take(client)) {
        this.refusedAt = this.clock.now();
        return undefined;
      }
    }
    // By a hash, so that most hosts get the same address again after a restart.
    let slot =
      (host.reduce((hash, byte) => Math.imul(hash ^ byte, 0x01000193), 1) >>> 0) % this.slots;
    while (this.bySlot.has(slot)) slot = (slot + 1) % this.slots;
    const entry = { host: new Uint8Array(host), slot, client, usedAt: 0 };
    this.byHost.set(mapKey(host), entry);
    this.bySlot.set(slot, entry);
    return entry;
  }

  private dropIdle(): void {
    const now = this.clock.now();
    if (now - this.sweptAt < SWEEP_MS) return;
    this.sweptAt = now;
    for (const { host, slot, client, usedAt } of this.bySlot.values()) {
      if (now - usedAt < IDLE_MS) continue;
      this.quota.release(client);
      this.byHost.delete(mapKey(host));
      this.bySlot.delete(slot);
    }
  }
}
