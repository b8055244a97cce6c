/**
 * The switch header:
 *
 *     kind | label bytes | cursor | hops | mark (4) | labels behind | labels ahead
 *
 * Each relay takes the label at the cursor, which names the port to leave by, and writes in its
 * place the port that the packet came in by. So the return path is built as the packet travels.
 * A label is one byte below 128, else two with the top bit set.
 */
import { SWITCH_FIXED_BYTES as FIXED_BYTES } from '../link/kinds.ts';
import type { Packet } from '../../platform/packet.ts';
import { readUint32, writeUint32 } from '../../util/bytes.ts';

export const MAX_HOPS = 96;
export const MAX_PORT = 0x7fff;

const LABEL_BYTES = 1;
const CURSOR = 2;
const HOPS = 3;
const MARK = 4;
const MAX_LABEL_BYTES = 2 * MAX_HOPS;
const LONG = 0x80;

/** What `nextPort` returns when there is no port. */
export const ARRIVED = -1;
export const MALFORMED = -2;

/** The header for a path. Its first port is the sender's own, and needs no label. */
export function encodeHeader(kind: number, ports: readonly number[], mark: number): Uint8Array {
  const labels = ports.slice(1).flatMap(labelFor);
  const header = new Uint8Array(FIXED_BYTES + labels.length);
  header.set([kind, labels.length]);
  writeUint32(header, MARK, mark);
  header.set(labels, FIXED_BYTES);
  return header;
}

export function nextPort(packet: Packet): number {
  const labelBytes = packet.at(LABEL_BYTES);
  const cursor = packet.at(CURSOR);
  if (packet.length < FIXED_BYTES || packet.length < FIXED_BYTES + labelBytes) return MALFORMED;
  if (labelBytes > MAX_LABEL_BYTES || cursor > labelBytes) return MALFORMED;
  if (cursor === labelBytes) return ARRIVED;
  const first = packet.at(FIXED_BYTES + cursor);
  if (first < LONG) return first;
  if (cursor + 1 === labelBytes) return MALFORMED;
  return ((first - LONG) << 8) | packet.at(FIXED_BYTES + cursor + 1);
}

/** Whether the packet has gone too far, or has been at the node with this mark before. */
export function isLooping(packet: Packet, mark: number): boolean {
  return packet.at(HOPS) >= MAX_HOPS - 1 || readUint32(packet.bytes, packet.start + MARK) === mark;
}

/** Swaps the label ahead for one that leads back. Only for a packet with a `nextPort`. */
export function advance(packet: Packet, inPort: number, mark: number): void {
  const { bytes } = packet;
  const cursor = packet.at(CURSOR);
  const written = inPort < LONG ? 1 : 2;
  const growth = written - (packet.at(FIXED_BYTES + cursor) < LONG ? 1 : 2);
  if (growth !== 0) {
    const from = packet.start;
    bytes.copyWithin(packet.prepend(growth), from, from + FIXED_BYTES + cursor);
  }
  const { start } = packet;
  if (written === 2) bytes[start + FIXED_BYTES + cursor] = LONG | (inPort >> 8);
  bytes[start + FIXED_BYTES + cursor + written - 1] = inPort & 0xff;
  bytes[start + LABEL_BYTES] += growth;
  bytes[start + CURSOR] += written;

  // Brent's cycle detection: relays 1, 2, 4, 8... leave their mark, so a loop soon meets one.
  const hops = ++bytes[start + HOPS];
  if ((hops & (hops - 1)) === 0) writeUint32(bytes, start + MARK, mark);
}

/** The ports that lead back to the sender, beginning with the one that the packet came in by. */
export function returnPorts(packet: Packet, inPort: number): number[] {
  const ports: number[] = [];
  const end = FIXED_BYTES + packet.at(CURSOR);
  for (let offset = FIXED_BYTES; offset < end && ports.length < MAX_HOPS - 1; offset++) {
    const first = packet.at(offset);
    ports.push(first < LONG ? first : ((first - LONG) << 8) | (packet.at(++offset) & 0xff));
  }
  ports.push(inPort);
  return ports.reverse();
}

function labelFor(port: number): number[] {
  return port < LONG ? [port] : [LONG | (port >> 8), port & 0xff];
}
