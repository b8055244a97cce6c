/** Derived properties of a test packet, which both iptables and nftables rules can match. */
import { formatIp } from '../../../../core/index.ts';
import { subnets } from './host.ts';
import type { TestPacket } from './model.ts';

export const TCP_FLAGS = { fin: 1, syn: 2, rst: 4, psh: 8, ack: 16, urg: 32, ecn: 64, cwr: 128 };

export function tcpFlagsOf({ state }: TestPacket): number {
  return state === 'new' ? TCP_FLAGS.syn : TCP_FLAGS.syn | TCP_FLAGS.ack;
}

export function addressType(packet: TestPacket, end: 'source' | 'destination'): string {
  const text = formatIp(packet[end]);
  return subnets().some(({ address }) => formatIp(address) === text) ? 'local' : 'unicast';
}
