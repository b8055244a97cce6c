/** Builds IP packets the slow and obvious way, as a check on the addon. */
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

export const FLAGS = { fin: 1, syn: 2, rst: 4, psh: 8, ack: 16, urg: 32, ece: 64, cwr: 128 };
const TCP = 6;
const UDP = 17;

/** Bytes that look random, and are the same for the same seed. */
export function noise(length, seed = 0) {
  return createHash('shake128', { outputLength: length }).update(`${seed}`).digest();
}

/** Waits for a condition. The limit only keeps a failure from hanging. */
export async function until(isMet) {
  for (let waited = 0; !(await isMet()); waited++) {
    if (waited === 10_000) throw new Error(`gave up waiting for ${isMet}`);
    await sleep(2);
  }
}

export function onesComplementSum(...parts) {
  const bytes = Buffer.concat(parts);
  let sum = 0;
  for (let i = 0; i < bytes.length; i++) sum += i % 2 === 0 ? bytes[i] * 256 : bytes[i];
  return sum === 0 ? 0 : sum % 0xffff || 0xffff;
}

function words(...values) {
  return Buffer.from(values.flatMap((value) => [(value >>> 8) & 0xff, value & 0xff]));
}

function addressesOf({ version, hosts = 0, addresses }) {
  return addresses ?? noise(version === 6 ? 32 : 8, hosts);
}

function ipHeader(fields, protocol, payloadLength) {
  const { version, id = 0, tos = 0, ttl = 64, fragment = 0x4000, flowLabel = 0 } = fields;
  const { extension = Buffer.alloc(0) } = fields;
  const addresses = addressesOf(fields);
  if (version === 6) {
    const nextHeader = extension.length > 0 ? 60 : protocol;
    const length = extension.length + payloadLength;
    const fixed = words(0x6000 | (tos << 4), flowLabel, length, (nextHeader << 8) | ttl);
    return Buffer.concat([fixed, addresses, extension]);
  }
  const length = 20 + extension.length;
  const first = 0x4000 | (length << 6) | tos;
  const fixed = words(first, length + payloadLength, id, fragment, (ttl << 8) | protocol, 0);
  const header = Buffer.concat([fixed, addresses, extension]);
  header.writeUInt16BE(0xffff - onesComplementSum(header), 10);
  return header;
}

/**
 * A TCP packet. `extension` is IPv4 options or an IPv6 extension header. With `partial`, the
 * checksum covers only the pseudo-header, as the kernel leaves it for a network card.
 */
export function tcpPacket(fields) {
  const { payload, sequence = 0, flags = FLAGS.ack, options = Buffer.alloc(0) } = fields;
  const { port = 80, acknowledged = 1, window = 500, partial = false } = fields;
  const offsetAndFlags = ((20 + options.length) << 10) | flags;
  const numbers = words(sequence >>> 16, sequence, acknowledged >>> 16, acknowledged);
  const rest = words(offsetAndFlags, window, 0, 0);
  const tcp = Buffer.concat([words(1024, port), numbers, rest, options, payload]);
  const pseudoHeader = Buffer.concat([addressesOf(fields), words(TCP, tcp.length)]);
  const checksum = 0xffff - onesComplementSum(pseudoHeader, tcp);
  tcp.writeUInt16BE(partial ? onesComplementSum(pseudoHeader) : checksum, 16);
  return Buffer.concat([ipHeader(fields, TCP, tcp.length), tcp]);
}

/** A UDP packet, from the same fields as a TCP one. */
export function udpDatagram(fields) {
  const { payload, port = 80, partial = false } = fields;
  const udp = Buffer.concat([words(1024, port, 8 + payload.length, 0), payload]);
  const pseudoHeader = Buffer.concat([addressesOf(fields), words(UDP, udp.length)]);
  const checksum = 0xffff - onesComplementSum(pseudoHeader, udp) || 0xffff;
  udp.writeUInt16BE(partial ? onesComplementSum(pseudoHeader) : checksum, 6);
  return Buffer.concat([ipHeader(fields, UDP, udp.length), udp]);
}

/** The packets that a network card would make of one long one. */
export function tcpSegments(fields, segmentBytes) {
  const { payload, sequence = 0, id = 0, flags = FLAGS.ack } = fields;
  const count = Math.ceil(payload.length / segmentBytes);
  return Array.from({ length: count }, (_, index) => {
    const notFirst = index > 0 ? FLAGS.cwr : 0;
    const notLast = index < count - 1 ? FLAGS.fin | FLAGS.psh : 0;
    return tcpPacket({
      ...fields,
      id: id + index,
      sequence: sequence + index * segmentBytes,
      flags: flags & ~notFirst & ~notLast,
      payload: payload.subarray(index * segmentBytes, (index + 1) * segmentBytes),
    });
  });
}

export const VIRTIO_BYTES = 10;

export function virtioHeader({ flags = 0, type = 0, headers = 0, segment = 0, start = 0, at = 0 }) {
  const inHostOrder = Uint16Array.of(headers, segment, start, at);
  return Buffer.concat([Buffer.of(flags, type), Buffer.from(inHostOrder.buffer)]);
}

/** One long TCP packet behind its virtio header, as a TUN device with offloads trades it. */
export function tcpFrame(fields, segment, virtio = {}) {
  const { version, extension = [], options = [] } = fields;
  const start = (version === 6 ? 40 : 20) + extension.length;
  const headers = start + 20 + options.length;
  const type = version === 6 ? 4 : 1;
  return Buffer.concat([
    virtioHeader({ flags: 1, type, headers, segment, start, at: 16, ...virtio }),
    tcpPacket({ ...fields, partial: true }),
  ]);
}
