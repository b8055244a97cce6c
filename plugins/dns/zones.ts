/** Names in the mesh: this node's pet names, and below each node, the zone that it has signed. */
import * as v from 'valibot';
import {
  ADDRESS_BYTES,
  ADDRESS_PREFIX,
  UsageError,
  decode,
  encode,
  equalBytes,
  field,
  formatAddress,
  parseIp,
  parsePublicKey,
} from '../../core/index.ts';
import type { Dht } from '../dht/api.ts';
import { MAX_ADDRESSES, MAX_LABEL_LENGTH, type Context } from './manifest.ts';

const ZONE_NAME = 'dns zone';
const MAX_PUBLISHED = 256;
const MAX_DEPTH = 8;
const MAX_CACHED = 128;
/** A reverse lookup reads the zones of this many pet names. */
const MAX_REVERSE_ZONES = 16;
export const KEEP_MS = { found: 30_000, missing: 2000 };

const Zone = v.object({
  version: v.literal(1),
  records: field.list(
    v.tuple([
      v.pipe(field.text(MAX_LABEL_LENGTH), v.regex(/^[a-z\d_-]+$/)),
      field.list(v.union([field.bytes(4), field.bytes(16)]), MAX_ADDRESSES),
    ]),
    MAX_PUBLISHED,
  ),
});

type Records = ReadonlyMap<string, readonly Uint8Array[]>;

export function isNode(address: Uint8Array): boolean {
  return address.length === ADDRESS_BYTES && address[0] === ADDRESS_PREFIX;
}

export class Zones {
  private readonly pets = new Map<string, Uint8Array[]>();
  private readonly own = new Map<string, Uint8Array[]>();
  private readonly cache = new Map<
    string,
    { records: Promise<Records | undefined>; until: number }
  >();
  private readonly dht: Dht;

  constructor(private readonly context: Context) {
    for (const { name, address, publish } of context.sections.name) {
      if (this.pets.has(name)) throw new UsageError(`two sections have the name "${name}"`);
      const addresses = address.map((text) =>
        text.endsWith('.k') ? this.addressOfKey(text) : parseIp(text),
      );
      this.pets.set(name, addresses);
      if (publish) this.own.set(name, addresses);
    }
    if (this.own.size > MAX_PUBLISHED) {
      throw new UsageError(`a zone has at most ${MAX_PUBLISHED} names`);
    }
    this.dht = context.use('dht');
    // An empty zone too, since it replaces whatever was published before.
    this.dht.keepSigned(ZONE_NAME, encode({ version: 1, records: [...this.own] }));
  }

  hasPet(name: string): boolean {
    return this.pets.has(name);
  }

  /** Of a name without the suffix. It ends in a pet name or in a public key. */
  async resolve(name: string): Promise<readonly Uint8Array[] | undefined> {
    const labels = name.split('.').reverse();
    if (labels.length > MAX_DEPTH) return undefined;
    const isKey = labels[0] === 'k' && labels.length > 1 && !this.pets.has('k');
    let addresses: readonly Uint8Array[] | undefined = isKey
      ? this.tryKey(`${labels[1]}.k`)
      : this.pets.get(labels[0]);
    for (const label of labels.slice(isKey ? 2 : 1)) {
      const owner = addresses?.find(isNode);
      addresses = owner && (await this.zoneOf(owner))?.get(label);
    }
    return addresses;
  }

  /** A pet name, or else a name just below one. */
  async nameOf(address: Uint8Array): Promise<string | undefined> {
    const find = (records?: Records): string | undefined =>
      [...(records ?? [])].find(([, all]) => all.some((one) => equalBytes(one, address)))?.[0];
    const pet = find(this.pets);
    // Others' zones have no say about addresses outside the mesh.
    if (pet !== undefined || !isNode(address)) return pet;
    const owners = [...this.pets].filter(([, all]) => all.some(isNode)).slice(0, MAX_REVERSE_ZONES);
    const below = owners.map(async ([name, all]) => {
      const label = find(await this.zoneOf(all.find(isNode)!));
      return label && `${label}.${name}`;
    });
    return (await Promise.all(below)).find((name) => name !== undefined);
  }

  private zoneOf(owner: Uint8Array): Promise<Records | undefined> {
    const address = formatAddress(owner);
    const now = this.context.now();
    if (address === this.context.id.address) return Promise.resolve(this.own);
    const cached = this.cache.get(address);
    if (cached && now < cached.until) return cached.records;

    const records = this.dht.getSigned(address, ZONE_NAME).then((bytes) => {
      const zone = bytes && decode(Zone, bytes);
      entry.until = this.context.now() + (zone ? KEEP_MS.found : KEEP_MS.missing);
      return zone && new Map(zone.records);
    });
    const entry = { records, until: Infinity };
    this.cache.delete(address);
    const [stalest] = this.cache.set(address, entry).keys();
    if (this.cache.size > MAX_CACHED) this.cache.delete(stalest);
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
