/** Classifies IPv4 addresses for port mapping. */
import { Prefix, anyHas, ipFamily, parseIp, readUint32 } from '../../core/index.ts';

/** A gateway whose uplink is down reports one of these. */
const UNUSABLE = ['0.0.0.0/8', '127.0.0.0/8', '169.254.0.0/16', '224.0.0.0/3'];
/** RFC 1918, carrier-grade NAT (RFC 6598), and DS-Lite and 464XLAT (RFC 7335). */
const BEHIND_NAT = [
  '10.0.0.0/8',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '100.64.0.0/10',
  '192.0.0.0/29',
];

/** Returns the address, or throws if nothing could be sent to it. */
export function checkExternalAddress(gateway: string, host: string | undefined): string {
  if (host && ipFamily(host) === 4 && !isIn(UNUSABLE, host)) return host;
  throw new Error(`${gateway} has no outside address`);
}

export function isBehindNat(host: string): boolean {
  return isIn(BEHIND_NAT, host);
}

/** The IPv4 addresses, those that share the longest prefix with the gateway first. */
export function nearestFirst(gateway: string, hosts: readonly string[]): string[] {
  const numberOf = (host: string): number => readUint32(parseIp(host), 0);
  const sharedBits = (host: string): number => Math.clz32(numberOf(host) ^ numberOf(gateway));
  return hosts.filter((host) => ipFamily(host) === 4).sort((a, b) => sharedBits(b) - sharedBits(a));
}

function isIn(networks: readonly string[], host: string): boolean {
  return anyHas(networks.map(Prefix.parse), parseIp(host));
}
