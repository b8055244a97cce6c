/** Makes IP packets, and the errors of ICMP (RFC 792) and ICMPv6 (RFC 4443). */
import { onesComplementSum, Packet, concat, uintBytes, type Family } from '../../../core/index.ts';
import { IpProtocol, LAYOUT, sourceOf, transportOf } from './header.ts';

export const MIN_IPV6_MTU = 1280;
export const ICMP_HEADER_BYTES = 8;
export const ICMP_OF = { 4: IpProtocol.Icmp, 6: IpProtocol.Icmpv6 } as const;
export const ECHO = { 4: { request: 8, reply: 0 }, 6: { request: 128, reply: 129 } } as const;
export const ICMP_ERROR_RATE = { perSecond: 50, burst: 100 };

const MAX_ERROR_BYTES = { 4: 576, 6: MIN_IPV6_MTU };
const HOP_LIMIT = 64;

/** An error's ICMP type and code in each family. */
export interface IcmpError extends Record<Family, readonly [type: number, code: number]> {
  readonly parameter?: number;
}

export const IcmpErrors = {
  noRoute: { 4: [3, 0], 6: [1, 0] },
  noHost: { 4: [3, 1], 6: [1, 3] },
  noPort: { 4: [3, 3], 6: [1, 4] },
  forbidden: { 4: [3, 13], 6: [1, 1] },
  tooBig: { 4: [3, 4], 6: [2, 0] },
  expired: { 4: [11, 0], 6: [3, 0] },
} as const satisfies Record<string, IcmpError>;

interface IpHeader {
  readonly source: Uint8Array;
  readonly destination: Uint8Array;
  readonly protocol: number;
  readonly payloadBytes: number;
  readonly hopLimit?: number;
}

/** An IPv4 header gets the "don't fragment" bit. */
export function ipHeader(header: IpHeader): Uint8Array {
  const { source, destination, protocol, payloadBytes, hopLimit = HOP_LIMIT } = header;
  if (source.length === LAYOUT[6].addressBytes) {
    const length = uintBytes(payloadBytes, 2);
    return concat([0x60, 0, 0, 0], length, [protocol, hopLimit], source, destination);
  }
  const length = uintBytes(LAYOUT[4].headerBytes + payloadBytes, 2);
  const rest = [0, 0, 0x40, 0, hopLimit, protocol, 0, 0];
  const bytes = concat([0x45, 0], length, rest, source, destination);
  bytes.set(uintBytes(~onesComplementSum(bytes) & 0xffff, 2), 10);
  return bytes;
}

/** Builds an error for a packet's sender. None answers a later fragment, or ICMP other than echo. */
export function icmpErrorFor(
  offender: Packet,
  from: Uint8Array,
  error: IcmpError,
): Packet | undefined {
  const family = from.length === 4 ? 4 : 6;
  const { protocol, offset, fragment } = transportOf(offender);
  const isEcho = Object.values<number>(ECHO[family]).includes(offender.at(offset));
  if (fragment === 'later' || (protocol === ICMP_OF[family] && !isEcho)) return undefined;
  return icmpError(from, sourceOf(offender), error, offender.view());
}

export function icmpError(
  source: Uint8Array,
  destination: Uint8Array,
  error: IcmpError,
  offender: Uint8Array,
): Packet {
  const family = source.length === 4 ? 4 : 6;
  const room = MAX_ERROR_BYTES[family] - LAYOUT[family].headerBytes - ICMP_HEADER_BYTES;
  const parameter = uintBytes(error.parameter ?? 0, 4);
  const message = concat(error[family], [0, 0], parameter, offender.subarray(0, room));
  return icmpPacket(source, destination, message);
}

/** Fills in the checksum of an ICMP message, and puts an IP header before it. */
export function icmpPacket(from: Uint8Array, to: Uint8Array, message: Uint8Array): Packet {
  const protocol = ICMP_OF[from.length === 4 ? 4 : 6];
  const header = { source: from, destination: to, protocol, payloadBytes: message.length };
  const sum = onesComplementSum(pseudoHeader(header), message);
  message.set(uintBytes(~sum & 0xffff, 2), 2);
  return Packet.of(ipHeader(header), message);
}

/** What a transport's checksum covers of the IP header: for ICMP over IPv4, nothing. */
export function pseudoHeader(header: IpHeader): Uint8Array {
  const { source, destination, protocol, payloadBytes } = header;
  if (protocol === IpProtocol.Icmp) return concat();
  return concat(source, destination, uintBytes(payloadBytes, 2), [0, protocol]);
}
