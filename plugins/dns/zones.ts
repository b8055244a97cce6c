/** Names in the mesh: this node's pet names, and below each node, the zone that it has signed. */
import {
  ADDRESS_BYTES,
  ADDRESS_PREFIX,
  LruMap,
  UsageError,
  decode,
  equalBytes,
  formatAddress,
  parseIp,
  parsePublicKey,
} from '../../core/index.ts';
import type { Dht } from '../dht/api.ts';
import type { Context } from './manifest.ts';
import type { Name } from './wire.ts';
import { Zone, encodeZone, type Records } from './zone-format.ts';

const ZONE_NAME = 'dns zone';
const MAX_DEPTH = 8;
/** This limits other nodes' zones. Those of nodes with a pet name are never evicted. */
const MAX_CACHED = 128;
/** A reverse lookup reads the zone of every pet name, this many at a time. */
const REVERSE_CONCURRENCY = 16;
export const CACHE_MS = { found: 30_000, missing: 2000 };

interface CachedZone {
  readonly records: Promise<Records | undefined>;
  /** Infinity while the fetch is under way. */
  fetchedAt: number;
  isMissing: boolean;
}

export function isNode(address: Uint8Array): boolean {
  return address.length === ADDRESS_BYTES && address[0] === ADDRESS_PREFIX;
}

export class Zones {
  private readonly petNames = new Map<string, Uint8Array[]>();
  private readonly ownZone = new Map<string, Uint8Array[]>();
  /** The pet names of nodes, by mesh address. */
  private readonly petNodes = new Map<string, string>();
  private readonly petZones = new Map<string, CachedZone>();
  private readonly otherZones = new LruMap<string, CachedZone>(MAX_CACHED);
  private readonly dht: Dht;

  constructor(private readonly context: Context) {
    for (const { name, address, publish } of context.sections.name) {
      const addresses = address.map((text) =>
        text.endsWith('.k') ? this.addressOfKey(text) : parseIp(text),
      );
      this.petNames.set(name, addresses);
      if (publish) this.ownZone.set(name, addresses);
      const node = addresses.filter(isNode).map(formatAddress).at(0);
      if (node && !this.petNodes.has(node)) this.petNodes.set(node, name);
    }
    this.dht = context.use('dht');
    // Even an empty zone is published, since it replaces whatever was published before.
    this.dht.keepSigned(ZONE_NAME, encodeZone(this.ownZone));
  }

  hasPetName(name: string): boolean {
    return this.petNames.has(name);
  }

  /** Whether a name has no address, but has names below it: those that end in a key. */
  isEmptyNonTerminal(name: Name): boolean {
    return name.length === 1 && name[0] === 'k';
  }

  /** Resolves a lower-case name, without the suffix, that ends in a pet name or a public key. */
  async resolve(name: Name): Promise<readonly Uint8Array[] | undefined> {
    const labels = [...name].reverse();
    if (labels.length > MAX_DEPTH) return undefined;
    const isKey = labels[0] === 'k' && labels.length > 1 && !this.petNames.has('k');
    let addresses: readonly Uint8Array[] | undefined = isKey
      ? this.tryKey(`${labels[1]}.k`)
      : this.petNames.get(labels[0]);
    for (const label of labels.slice(isKey ? 2 : 1)) {
      const owner = addresses?.find(isNode);
      addresses = owner && (await this.zoneOf(formatAddress(owner), CACHE_MS.missing))?.get(label);
    }
    return addresses;
  }

  petNameOf(address: Uint8Array): string | undefined {
    return labelOf(address, this.petNames);
  }

  /** Finds a node's name in the zones of pet names. Those zones are trusted for mesh addresses only. */
  async publishedNameOf(node: Uint8Array): Promise<Name | undefined> {
    const owners = [...this.petNodes];
    for (let from = 0; from < owners.length; from += REVERSE_CONCURRENCY) {
      const batch = owners.slice(from, from + REVERSE_CONCURRENCY).map(async ([owner, pet]) => {
        // Many nodes have no zone. A short list can afford to ask for them again soon.
        const missingMs = owners.length > REVERSE_CONCURRENCY ? CACHE_MS.found : CACHE_MS.missing;
        const label = labelOf(node, await this.zoneOf(owner, missingMs));
        return label === undefined ? undefined : [label, pet];
      });
      const found = (await Promise.all(batch)).find((name) => name !== undefined);
      if (found) return found;
    }
    return undefined;
  }

  /** `missingMs` is how long to believe that the owner has no zone. */
  private zoneOf(owner: string, missingMs: number): Promise<Records | undefined> {
    const { context } = this;
    if (owner === context.id.address) return Promise.resolve(this.ownZone);
    const cache = this.petNodes.has(owner) ? this.petZones : this.otherZones;
    const cached = cache.get(owner);
    const keepMs = cached?.isMissing ? missingMs : CACHE_MS.found;
    if (cached && context.now() < cached.fetchedAt + keepMs) return cached.records;

    const records = this.dht.getSigned(owner, ZONE_NAME).then((bytes) => {
      const zone = bytes && decode(Zone, bytes);
      entry.fetchedAt = context.now();
      entry.isMissing = !zone;
      return zone && new Map(zone.records);
    });
    const entry: CachedZone = { records, fetchedAt: Infinity, isMissing: false };
    cache.set(owner, entry);
    return records;
  }

  private addressOfKey(key: string): Uint8Array {
    const id = this.context.use('crypto').nodeIdOf(parsePublicKey(key));
    if (!id) throw new UsageError(`${key} is not the key of a node`);
    return id.addressBytes;
  }

  private tryKey(key: string): Uint8Array[] | undefined {
    try {
      return [this.addressOfKey(key)];
    } catch {
      return undefined;
    }
  }
}

function labelOf(address: Uint8Array, records: Records | undefined): string | undefined {
  for (const [label, addresses] of records ?? []) {
    if (addresses.some((one) => equalBytes(one, address))) return label;
  }
  return undefined;
}
