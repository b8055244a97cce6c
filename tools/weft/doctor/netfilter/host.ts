/** This machine's interfaces, routes and settings, read with no other program. */
import { existsSync, readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import {
  Prefix,
  formatIp,
  fromHex,
  parseIp,
  type Family,
  type Subnet,
} from '../../../../core/index.ts';

const RTF_REJECT = 0x200;
const ATF_COMPLETE = 0x2;

export interface Route {
  readonly network: Prefix;
  readonly device: string;
  readonly metric: number;
  readonly gateway?: string;
}

/** Lists the subnets of the interfaces that are up. An alias such as "eth0:1" counts as "eth0". */
export function subnets(): Subnet[] {
  return Object.entries(networkInterfaces()).flatMap(([label, all = []]) =>
    all.map(({ address: text, cidr }) => {
      const address = parseIp(text);
      const length = Number(cidr?.split('/')[1] ?? 8 * address.length);
      return { device: label.split(':')[0], address, network: Prefix.around(address, length) };
    }),
  );
}

/** IPv4's main table and all of IPv6's, the most specific and cheapest first. */
export function routes(): Route[] {
  const ipv4 = rowsOf('/proc/net/route')
    .slice(1)
    .filter(([, , , flags]) => !(parseInt(flags, 16) & RTF_REJECT))
    .map(([device, to, gateway, , , , metric, mask]) => ({
      network: new Prefix(ipv4Of(to), parseInt(mask, 16).toString(2).replaceAll('0', '').length),
      device,
      metric: Number(metric),
      gateway: parseInt(gateway, 16) ? formatIp(ipv4Of(gateway)) : undefined,
    }));
  const ipv6 = rowsOf('/proc/net/ipv6_route').map(([to, length, , , , metric, , , , device]) => ({
    network: new Prefix(fromHex(to), parseInt(length, 16)),
    device,
    metric: parseInt(metric, 16),
  }));
  return [...ipv4, ...ipv6]
    .filter(({ device }) => device !== 'lo' && device !== '*')
    .sort((a, b) => b.network.length - a.network.length || a.metric - b.metric);
}

/** True if the kernel has sent an ARP request for this neighbour, and has no reply. */
export function isArpUnresolved(neighbour: string): boolean {
  const entries = rowsOf('/proc/net/arp').filter(([address]) => address === neighbour);
  return entries.length > 0 && entries.every(([, , flags]) => !(Number(flags) & ATF_COMPLETE));
}

/** Reads a numeric sysctl. Returns undefined if the kernel does not have it. */
export function sysctl(name: string): number | undefined {
  const [row] = rowsOf(`/proc/sys/${name.replaceAll('.', '/')}`);
  return row && Number(row[0]);
}

export function forwardingSysctl(family: Family): string {
  return family === 4 ? 'net.ipv4.ip_forward' : 'net.ipv6.conf.all.forwarding';
}

/** The table has each address as a number in the machine's own byte order. */
function ipv4Of(hex: string): Uint8Array {
  return new Uint8Array(Uint32Array.of(parseInt(hex, 16)).buffer);
}

function rowsOf(path: string): string[][] {
  const lines = existsSync(path) ? readFileSync(path, 'latin1').split('\n') : [];
  return lines.filter(Boolean).map((line) => line.trim().split(/\s+/));
}
