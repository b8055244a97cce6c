/** A message travels in parts: direction | id (4) | index | count | bytes. */
import { Packet } from '../../platform/packet.ts';
import { concat, readUint32, uintBytes } from '../../util/bytes.ts';

export const Direction = { Request: 1, Reply: 2 } as const;

const HEADER_BYTES = 7;
/** With all headers, a part fits IPv6's least MTU on paths of up to 32 hops. */
const PART_BYTES = 1130;
const MAX_PARTS = 64;
export const MAX_MESSAGE_BYTES = PART_BYTES * MAX_PARTS;

export interface Part {
  readonly direction: number;
  readonly id: number;
  readonly index: number;
  readonly count: number;
  readonly bytes: Uint8Array;
}

export function partCount(message: Uint8Array): number {
  return Math.ceil(message.length / PART_BYTES);
}

/** Each attempt starts at another part, so that a short queue does not always drop the same tail. */
export function toParts(
  direction: number,
  id: number,
  message: Uint8Array,
  attempt: number,
): Packet[] {
  const count = partCount(message);
  const first = Math.floor(attempt * count * 0.618);
  return Array.from({ length: count }, (_, i) => {
    const index = (first + i) % count;
    const bytes = message.subarray(index * PART_BYTES, (index + 1) * PART_BYTES);
    return Packet.of([direction], uintBytes(id, 4), [index, count], bytes);
  });
}

export function readPart(packet: Packet): Part | undefined {
  if (packet.length <= HEADER_BYTES || packet.length > HEADER_BYTES + PART_BYTES) return undefined;
  const index = packet.at(5);
  const count = packet.at(6);
  if (index >= count || count > MAX_PARTS) return undefined;
  const id = readUint32(packet.bytes, packet.start + 1);
  return { direction: packet.at(0), id, index, count, bytes: packet.view(HEADER_BYTES) };
}

/** Gathers the parts of one message, in any order and over any number of attempts. */
export class Assembly {
  bytes = 0;
  private readonly parts: (Uint8Array | undefined)[] = [];
  private held = 0;

  constructor(private readonly count: number) {}

  /** The whole message, when this part completes it. */
  add(part: Part): Uint8Array | undefined {
    if (part.count !== this.count || this.parts[part.index]) return undefined;
    const copy = new Uint8Array(part.bytes);
    this.parts[part.index] = copy;
    this.bytes += copy.length;
    if (++this.held < this.count) return undefined;
    return this.count === 1 ? copy : concat(...(this.parts as Uint8Array[]));
  }
}
