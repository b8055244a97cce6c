/**
 * A unit is a run of TCP segments that is sealed once, as the one large packet that they were cut
 * from. Its plaintext is: Protocol.Unit | segment size (2) | protocol | IP packet.
 */
import { Packet } from '../../platform/packet.ts';
import { readUint, readUint32, uintBytes, writeUint32 } from '../../util/bytes.ts';
import { onesComplementSum } from '../../util/checksum.ts';
import { MAX_PAYLOAD_BYTES, Protocol, carriesIp } from '../protocols.ts';

export const UNIT_HEADER_BYTES = 4;
export const MAX_UNIT_SEGMENTS = 64;
export const MAX_IP_BYTES = 0xffff;

const IPV4 = { length: 2, id: 4, fragment: 6, protocol: 9, checksum: 10, addresses: 12, bytes: 20 };
const IPV6 = { length: 4, nextHeader: 6, addresses: 8, bytes: 40 };
const TCP = { sequence: 4, dataOffset: 12, flags: 13, checksum: 16, bytes: 20, protocol: 6 };
const FLAG = { fin: 0x01, psh: 0x08, cwr: 0x80 };
const DONT_FRAGMENT = 0x4000;

interface Unit {
  readonly protocol: number;
  readonly ip: Uint8Array;
  readonly tcpOffset: number;
  readonly payloadOffset: number;
  readonly segmentBytes: number;
}

/** Undefined unless it stands for 2 to 64 segments that could each have been sent alone. */
export function parseUnit(plain: Packet): Unit | undefined {
  if (plain.at(0) !== Protocol.Unit || !carriesIp(plain.at(3))) return undefined;
  const ip = plain.view(UNIT_HEADER_BYTES);
  const tcpOffset = tcpOffsetOf(ip);
  if (tcpOffset === undefined) return undefined;
  const payloadOffset = tcpOffset + 4 * (ip[tcpOffset + TCP.dataOffset] >> 4);
  const payloadBytes = ip.length - payloadOffset;
  const segmentBytes = readUint(plain.bytes, plain.start + 1, 2);
  const isValid =
    payloadOffset >= tcpOffset + TCP.bytes &&
    payloadOffset + segmentBytes <= MAX_PAYLOAD_BYTES &&
    payloadBytes > segmentBytes &&
    payloadBytes <= MAX_UNIT_SEGMENTS * segmentBytes;
  if (!isValid) return undefined;
  return { protocol: plain.at(3), ip, tcpOffset, payloadOffset, segmentBytes };
}

/** The plaintexts that the sender would have sealed one by one. `prefix` precedes their protocol. */
export function segmentsOf(plain: Packet, prefix: readonly number[]): Packet[] {
  const unit = parseUnit(plain)!;
  const count = Math.ceil((unit.ip.length - unit.payloadOffset) / unit.segmentBytes);
  return Array.from({ length: count }, (_, index) => {
    const segment = cutSegment(unit, index, index === count - 1);
    segment.push(unit.protocol);
    segment.bytes.set(prefix, segment.prepend(prefix.length));
    segment.ecn = plain.ecn;
    return segment;
  });
}

/** Options, extension headers and fragments have no place in a unit. */
function tcpOffsetOf(ip: Uint8Array): number | undefined {
  const word = (offset: number): number => readUint(ip, offset, 2);
  if (ip.length < IPV6.bytes + TCP.bytes || ip.length > MAX_IP_BYTES) return undefined;
  if (ip[0] >> 4 === 6) {
    const isPlain = ip[IPV6.nextHeader] === TCP.protocol;
    return isPlain && word(IPV6.length) === ip.length - IPV6.bytes ? IPV6.bytes : undefined;
  }
  const isPlain = ip[0] === 0x45 && (word(IPV4.fragment) & ~DONT_FRAGMENT) === 0;
  const isTcp = isPlain && ip[IPV4.protocol] === TCP.protocol;
  return isTcp && word(IPV4.length) === ip.length ? IPV4.bytes : undefined;
}

/** Does what a network card does for TSO. The unit's own checksums are ignored. */
function cutSegment(unit: Unit, index: number, isLast: boolean): Packet {
  const { tcpOffset, payloadOffset, segmentBytes } = unit;
  const start = payloadOffset + index * segmentBytes;
  const headers = unit.ip.subarray(0, payloadOffset);
  const segment = Packet.of(headers, unit.ip.subarray(start, start + segmentBytes));
  const ip = segment.view();
  const tcp = segment.view(tcpOffset);
  const isIpv4 = tcpOffset === IPV4.bytes;

  if (isIpv4) {
    ip.set(uintBytes(ip.length, 2), IPV4.length);
    ip.set(uintBytes((readUint(ip, IPV4.id, 2) + index) & 0xffff, 2), IPV4.id);
    setChecksum(ip.subarray(0, IPV4.bytes), IPV4.checksum);
  } else {
    ip.set(uintBytes(tcp.length, 2), IPV6.length);
  }

  writeUint32(tcp, TCP.sequence, readUint32(tcp, TCP.sequence) + index * segmentBytes);
  if (index > 0) tcp[TCP.flags] &= ~FLAG.cwr;
  if (!isLast) tcp[TCP.flags] &= ~(FLAG.fin | FLAG.psh);
  const addresses = ip.subarray(isIpv4 ? IPV4.addresses : IPV6.addresses, tcpOffset);
  setChecksum(tcp, TCP.checksum, addresses, uintBytes(TCP.protocol + tcp.length, 2));
  return segment;
}

function setChecksum(bytes: Uint8Array, field: number, ...pseudoHeader: Uint8Array[]): void {
  bytes.fill(0, field, field + 2);
  bytes.set(uintBytes(0xffff - onesComplementSum(...pseudoHeader, bytes), 2), field);
}
