/** Names in the mesh: this node's pet names, and below each node, the zone that it has signed. */
import {
  ADDRESS_BYTES,
  ADDRESS_PREFIX,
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
/** Besides the zones of pet names, which all stay. */
const MAX_CACHED = 128;
/** A reverse lookup reads the zone of every pet name, so many at a time. */
const REVERSE_CONCURRENCY = 16;
export const KEEP_MS = { found: 30_000, missing: 2000 };

interface CachedZone {
  readonly records: Promise<Records | undefined>;
  /** Infinity while it is being read. */
  readAt: number;
  isMissing: boolean;
}

export function isNode(address: Uint8Array): boolean {
  return address.length === ADDRESS_BYTES && address[0] === ADDRESS_PREFIX;
}

export class Zones {
  private readonly pets = new Map<string, Uint8Array[]>();
  private readonly own = new Map<string, Uint8Array[]>();
  /** The pet names of nodes, by mesh address. */
  private readonly petNodes = new Map<string, string>();
  private readonly petZones = new Map<string, CachedZone>();
  private readonly otherZones = new Map<string, CachedZone>();
  private readonly dht: Dht;

  constructor(private readonly context: Context) {
    for (const { name, address, publish } of context.sections.name) {
      const addresses = address.map((text) =>
        text.endsWith('.k') ? this.addressOfKey(text) : parseIp(text),
      );
      this.pets.set(name, addresses);
      if (publish) this.own.set(name, addresses);
      const node = addresses.filter(isNode).map(formatAddress).at(0);
      if (node && !this.petNodes.has(node)) this.petNodes.set(node, name);
    }
    this.dht = context.use('dht');
    // An empty zone too, since it replaces whatever was published before.
    this.dht.keepSigned(ZONE_NAME, encodeZone(this.own));
  }

  hasPet(name: string): boolean {
    return this.pets.has(name);
  }

  /** Whether a name has no address, but has names below it: those that end in a key. */
  isEmptyNonTerminal(name: Name): boolean {
    return name.length === 1 && name[0] === 'k';
  }

  /** Of a lower-case name without the suffix. It ends in a pet name or in a public key. */
  async resolve(name: Name): Promise<readonly Uint8Array[] | undefined> {
    const labels = [...name].reverse();
    if (labels.length > MAX_DEPTH) return undefined;
    const isKey = labels[0] === 'k' && labels.length > 1 && !this.pets.has('k');
    let addresses: readonly Uint8Array[] | undefined = isKey
      ? this.tryKey(`${labels[1]}.k`)
      : this.pets.get(labels[0]);
    for (const label of labels.slice(isKey ? 2 : 1)) {
      const owner = addresses?.find(isNode);
      addresses = owner && (await this.zoneOf(formatAddress(owner), KEEP_MS.missing))?.get(label);
    }
    return addresses;
  }

  petNameOf(address: Uint8Array): string | undefined {
    return labelOf(address, this.pets);
  }

  /** A name just below a pet name. Others' zones have a say about mesh addresses only. */
  async publishedNameOf(node: Uint8Array): Promise<Name | undefined> {
    const owners = [...this.petNodes];
    for (let from = 0; from < owners.length; from += REVERSE_CONCURRENCY) {
      const batch = owners.slice(from, from + REVERSE_CONCURRENCY).map(async ([owner, pet]) => {
        // Many nodes have no zone. A short list can afford to ask for them again soon.
        const missingMs = owners.length > REVERSE_CONCURRENCY ? KEEP_MS.found : KEEP_MS.missing;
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
    const { context, otherZones } = this;
    if (owner === context.id.address) return Promise.resolve(this.own);
    const cache = this.petNodes.has(owner) ? this.petZones : otherZones;
    const cached = cache.get(owner);
    const keepMs = cached?.isMissing ? missingMs : KEEP_MS.found;
    if (cached && context.now() < cached.readAt + keepMs) return cached.records;

    const records = this.dht.getSigned(owner, ZONE_NAME).then((bytes) => {
      const zone = bytes && decode(Zone, bytes);
      entry.readAt = context.now();
      entry.isMissing = !zone;
      return zone && new Map(zone.records);
    });
    const entry: CachedZone = { records, readAt: Infinity, isMissing: false };
    cache.delete(owner);
    cache.set(owner, entry);
    const [stalest] = otherZones.keys();
    if (otherZones.size > MAX_CACHED) otherZones.delete(stalest);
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
