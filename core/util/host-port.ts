import ipaddr from 'ipaddr.js';
import { UsageError } from './errors.ts';

export interface HostPort {
  /** A name or an IP address, without brackets. */
  readonly host: string;
  readonly port: number;
}

export const HOST_NAME = /^(?=.{1,253}$)([a-z0-9_-]{1,63}\.)*[a-z0-9_-]*[a-z][a-z0-9_-]*\.?$/i;

/** Reads `name:port`, `192.0.2.1:port` or `[2001:db8::1]:port`. */
export function parseHostPort(text: string): HostPort {
  const match = /^(?:\[([^\]]+)\]|([^:]+)):(\d{1,5})$/.exec(text);
  if (!match) throw new UsageError(`"${text}" is not HOST:PORT (an IPv6 host goes in [brackets])`);
  const [, bracketed, bare, digits] = match;
  const port = Number(digits);
  if (port > 65535) throw new UsageError(`port ${port} is above 65535`);

  const host = bracketed ?? bare;
  if (ipFamily(host) === (bracketed ? 6 : 4)) return { host: canonicalIp(host), port };
  if (!bracketed && HOST_NAME.test(host)) return { host, port };
  throw new UsageError(`"${host}" is neither a host name nor an IP address`);
}

export function formatHostPort({ host, port }: HostPort): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** 4 or 6 for an IP address (an IPv6 one may end in `%device`), undefined for anything else. */
export function ipFamily(host: string): 4 | 6 | undefined {
  if (/^[\d.]+$/.test(host)) return ipaddr.IPv4.isValidFourPartDecimal(host) ? 4 : undefined;
  const scoped = /^([^%]+)(%[\w.-]{1,15})?$/.exec(host);
  return scoped && ipaddr.IPv6.isValid(scoped[1]) ? 6 : undefined;
}

function canonicalIp(host: string): string {
  const [address, ...device] = host.split('%');
  return [ipaddr.parse(address).toString(), ...device].join('%');
}

/**
 * Alternates between IPv6 and IPv4, from the family of the first (RFC 8305, section 4), so that a
 * broken family cannot hold up the other.
 */
export function interleaveFamilies<T>(items: readonly T[], hostOf: (item: T) => string): T[] {
  const families = items.map((item) => ipFamily(hostOf(item)));
  const first = items.filter((_, i) => families[i] === families[0]);
  const other = items.filter((_, i) => families[i] !== families[0]);
  const paired = first.flatMap((item, i) => (i < other.length ? [item, other[i]] : [item]));
  return [...paired, ...other.slice(first.length)];
}
