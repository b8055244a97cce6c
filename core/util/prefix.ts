/** IPv4 and IPv6 networks. An address is a network of full length. */
import ipaddr from 'ipaddr.js';
import type { ValueType } from './options.ts';
import { UsageError } from './errors.ts';
import { ipFamily } from './host-port.ts';

export type Family = 4 | 6;
export const FAMILIES: readonly Family[] = [4, 6];

/** Refuses a zone, as in "fe80::1%lan", which would mean nothing to another node. */
export function parseIp(text: string): Uint8Array {
  if (text.includes('%') || !ipFamily(text)) throw new UsageError(`"${text}" is not an IP address`);
  return Uint8Array.from(ipaddr.parse(text).toByteArray());
}

export function formatIp(bytes: Uint8Array): string {
  return ipaddr.fromByteArray(Array.from(bytes)).toString();
}

export class Prefix {
  constructor(
    readonly bytes: Uint8Array,
    readonly length = 8 * bytes.length,
  ) {}

  static parse(this: void, text: string): Prefix {
    const [, address = text, digits] = /^([^/]*)\/(\d{1,9})$/.exec(text) ?? [];
    const bytes = parseIp(address);
    const bits = 8 * bytes.length;
    if (Number(digits) > bits) throw new UsageError(`${address} has only ${bits} bits`);
    const prefix = Prefix.around(bytes, digits ? Number(digits) : bits);
    if (prefix.bytes.every((byte, i) => byte === bytes[i])) return prefix;
    throw new UsageError(`${text} has bits set beyond its prefix; the network is ${prefix.text}`);
  }

  /** The network of this length that an address lies in. */
  static around(address: Uint8Array, length: number): Prefix {
    return new Prefix(
      address.map((byte, i) => byte & maskAt(i, length)),
      length,
    );
  }

  get family(): Family {
    return this.bytes.length === 4 ? 4 : 6;
  }

  get isHost(): boolean {
    return this.length === 8 * this.bytes.length;
  }

  get text(): string {
    return `${formatIp(this.bytes)}/${this.length}`;
  }

  get lastAddress(): Uint8Array {
    return this.bytes.map((byte, i) => byte | ~maskAt(i, this.length));
  }

  has(address: Uint8Array): boolean {
    if (address.length !== this.bytes.length) return false;
    for (let i = 0; 8 * i < this.length; i++) {
      if ((address[i] & maskAt(i, this.length)) !== this.bytes[i]) return false;
    }
    return true;
  }

  covers(other: Prefix): boolean {
    return this.length <= other.length && this.has(other.bytes);
  }

  overlaps(other: Prefix): boolean {
    return this.covers(other) || other.covers(this);
  }
}

export function textsOf(prefixes: readonly Prefix[]): string[] {
  return prefixes.map(({ text }) => text);
}

export function anyHas(prefixes: readonly Prefix[], address: Uint8Array): boolean {
  return prefixes.some((prefix) => prefix.has(address));
}

/** The families that occur among the prefixes, IPv4 first. */
export function familiesIn(prefixes: readonly Prefix[]): Family[] {
  return FAMILIES.filter((family) => prefixes.some((prefix) => prefix.family === family));
}

export const ipAddressType: ValueType<string> = {
  name: 'IP address',
  parse: (text) => formatIp(parseIp(text)),
};

export const prefixType: ValueType<string> = {
  name: 'network',
  parse: (text) => Prefix.parse(text).text,
};

function maskAt(index: number, length: number): number {
  return (0xff00 >> Math.max(0, Math.min(8, length - 8 * index))) & 0xff;
}
