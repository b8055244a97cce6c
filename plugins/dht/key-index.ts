/**
 * An ordered index of registered keys, on top of the unordered DHT. Keys are grouped into bins
 * ("shelves" on the wire) by their length and leading bits, which keeps their order and spreads
 * small and large keys alike. One catalogue lists the bins in use, so a search reads only those.
 */
import * as v from 'valibot';
import {
  CONTACT_BYTES,
  concat,
  decode,
  encode,
  equalBytes,
  field,
  fromHex,
  readUint,
  toHex,
  uintBytes,
  utf8,
  type Contact,
} from '../../core/index.ts';
import type { Block, BlockType } from './api.ts';
import { DHT_KEY_BYTES } from './limits.ts';
import type { LocalNode } from './local.ts';

export const MAX_KEY = (1n << 256n) - 1n;
export const BIN_TYPE = 'keys.shelf';
export const CATALOGUE_TYPE = 'keys.catalogue';

const LEADING_BITS = 7;
const BIN_BYTES = 2;

const BinEntry = v.object({
  key: field.bytes(DHT_KEY_BYTES),
  contact: field.bytes(CONTACT_BYTES.least, CONTACT_BYTES.most),
  signature: field.bytes(64),
});

/** A node's signed claim to a key. It may be stale, so a search confirms it with the node. */
export interface Claim {
  readonly key: bigint;
  readonly contact: Contact;
}

export function keyBytes(key: bigint): Uint8Array {
  return fromHex(key.toString(16).padStart(2 * DHT_KEY_BYTES, '0'));
}

export function keyNumber(bytes: Uint8Array): bigint {
  return BigInt(`0x${toHex(bytes)}`);
}

/** The bin's number is the key's exponent and mantissa, so it rises with the key. */
export function binOf(key: bigint): number {
  const dropped = Math.max(0, key.toString(2).length - LEADING_BITS);
  return (dropped << LEADING_BITS) + Number(key >> BigInt(dropped));
}

/** The least and the greatest key that a bin can hold. */
export function boundsOf(bin: number): [bigint, bigint] {
  const dropped = BigInt(bin >> LEADING_BITS);
  const leading = BigInt(bin % (1 << LEADING_BITS));
  return [leading << dropped, ((leading + 1n) << dropped) - 1n];
}

/** The extended query of both block types. */
export function rangeQuery(min: bigint, max: bigint): Uint8Array {
  return concat(keyBytes(min), keyBytes(max));
}

function overlaps(
  query: Uint8Array,
  [low, high]: readonly [bigint, bigint],
): 'more' | 'irrelevant' {
  const [min, max] = [query.subarray(0, DHT_KEY_BYTES), query.subarray(DHT_KEY_BYTES)].map(
    keyNumber,
  );
  return high >= min && low <= max ? 'more' : 'irrelevant';
}

export class KeyIndex {
  readonly catalogueKey: Uint8Array;

  constructor(private readonly local: LocalNode) {
    this.catalogueKey = local.crypto.sha256(utf8(CATALOGUE_TYPE));
    for (const type of [this.binType(), this.catalogueType()]) {
      local.types.add(local.context.scope, type);
    }
  }

  binKey(bin: number): Uint8Array {
    return this.local.crypto.sha256(utf8(`${BIN_TYPE} ${bin}`));
  }

  /** The two blocks that make a key of this node's findable. */
  blocksFor(number: bigint): (() => Block)[] {
    const { crypto, contacts } = this.local;
    const key = keyBytes(number);
    const signature = crypto.sign('registration', key);
    const bin = binOf(number);
    return [
      () => ({
        type: BIN_TYPE,
        key: this.binKey(bin),
        data: encode({ key, contact: contacts.own().toBytes(), signature }),
      }),
      () => ({ type: CATALOGUE_TYPE, key: this.catalogueKey, data: uintBytes(bin, BIN_BYTES) }),
    ];
  }

  readClaim(data: Uint8Array): Claim | undefined {
    const entry = decode(BinEntry, data);
    const contact = entry && this.local.contacts.read(entry.contact);
    return contact && { key: keyNumber(entry.key), contact };
  }

  readBin(data: Uint8Array): number {
    return readUint(data, 0, BIN_BYTES);
  }

  private binType(): BlockType {
    return {
      name: BIN_TYPE,
      keyOf: (data) => {
        const [entry, claim] = [decode(BinEntry, data), this.readClaim(data)];
        const isSigned =
          entry &&
          claim &&
          this.local.crypto.verify(claim.contact.id, 'registration', entry.key, entry.signature);
        return isSigned ? this.binKey(binOf(claim.key)) : undefined;
      },
      isValidQuery: (query) => query.length === 2 * DHT_KEY_BYTES,
      judge(data, query) {
        const key = keyNumber(decode(BinEntry, data)!.key);
        return overlaps(query, [key, key]);
      },
    };
  }

  private catalogueType(): BlockType {
    return {
      name: CATALOGUE_TYPE,
      isValid: (key, data) => {
        if (data.length !== BIN_BYTES || !equalBytes(key, this.catalogueKey)) return false;
        const [low] = boundsOf(this.readBin(data));
        return low <= MAX_KEY && binOf(low) === this.readBin(data);
      },
      isValidQuery: (query) => query.length === 2 * DHT_KEY_BYTES,
      judge: (data, query) => overlaps(query, boundsOf(this.readBin(data))),
    };
  }
}
