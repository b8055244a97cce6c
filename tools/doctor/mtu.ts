/** Whether a full packet fits the interface that leads to each peer. It cannot see further. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { ipFamily, parseHostPort, type HostPort } from '../../core/index.ts';
import { tunOf, verdicts, type Finding, type Patient } from './finding.ts';

/** For a relayed packet with a dozen hops; docs/protocol.md has the sum. */
const WEFT_HEADER_BYTES = 59 + 12;
const IP_AND_UDP_BYTES = { 4: 28, 6: 48 };
const MIN_IPV6_MTU = 1280;
const UDP = 'udp://';

export async function checkMtu({ config, daemon }: Patient): Promise<Finding[]> {
  const { ok, skipped, warn } = verdicts('mtu');
  const mtu = tunOf(config)?.mtu;
  if (!mtu) return [skipped('the plugin tun is off')];
  const endpoints = [
    ...config.peers.flatMap(({ addresses }) => addresses),
    ...(daemon?.peers ?? []).map(({ endpoint }) => endpoint ?? ''),
  ];

  let tightest: { device: string; room: number } | undefined;
  for (const endpoint of new Set(endpoints.filter((one) => one.startsWith(UDP)))) {
    const target = parseHostPort(endpoint.slice(UDP.length));
    const family = ipFamily(target.host);
    const device = family && (await deviceTowards(target, family));
    if (!device) continue;
    const deviceMtu = Number(readFileSync(`/sys/class/net/${device}/mtu`, 'latin1'));
    const room = deviceMtu - IP_AND_UDP_BYTES[family] - WEFT_HEADER_BYTES;
    if (room < (tightest?.room ?? Infinity)) tightest = { device, room };
  }

  if (!tightest) return [skipped('no way to a peer is known')];
  const { device, room } = tightest;
  if (mtu <= room) return [ok(`${mtu} fits the interfaces that lead to peers`)];
  const remedy =
    room >= MIN_IPV6_MTU
      ? `\`weft config set tun.mtu ${room}\`, then \`weft reload\``
      : `raise the MTU of ${device} by ${mtu - room}, or let fragments through`;
  return [
    warn(`${device} has room for ${room} bytes, so packets of ${mtu} are fragmented`, remedy),
  ];
}

/** Connecting a UDP socket picks the route, and sends nothing. */
async function deviceTowards({ host, port }: HostPort, family: 4 | 6): Promise<string | undefined> {
  const { createSocket } = await import('node:dgram');
  const socket = createSocket(`udp${family}`);
  try {
    socket.connect(port, host);
    await once(socket, 'connect');
    const source = socket.address().address.split('%')[0];
    return Object.entries(networkInterfaces()).find(([, addresses]) =>
      addresses?.some(({ address }) => address === source),
    )?.[0];
  } catch {
    return undefined;
  } finally {
    socket.close();
  }
}
