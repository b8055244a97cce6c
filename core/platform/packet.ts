import { slabBytes, lengthOf, writeParts } from '../util/bytes.ts';

/** Free bytes that a fresh packet has in front, for the session, switch and link headers. */
export const HEADROOM = 256;
/** Free bytes that a fresh packet has behind, for the session's and the link's tags. */
export const TAILROOM = 32;
/** The largest datagram or IP packet that a device hands up; larger ones are dropped. */
export const MAX_PACKET_BYTES = 1760;

/** The codepoints of RFC 3168. */
export const Ecn = { NotEct: 0, Ect1: 1, Ect0: 2, Ce: 3 } as const;

/**
 * A window on a buffer, which each layer widens or narrows in place.
 *
 * Packets travel in arrays and are borrowed: a function that is passed one may change it, but must copy
 * what it wants to keep, because the device reuses the buffer as soon as the call returns.
 */
export class Packet {
  /** Caches `bytes.buffer`, whose getter is too slow to call for each packet. */
  readonly buffer: ArrayBufferLike;
  /** The ECN field of the outer IP header that it came in, or is to leave in. */
  ecn: number = Ecn.NotEct;
  /** The forwarder has decrypted so many layers in place, and checked their tags and counters. */
  openedLayers = 0;
  private dataView?: DataView;

  constructor(
    readonly bytes: Uint8Array,
    public start: number,
    public end: number,
  ) {
    this.buffer = bytes.buffer;
  }

  /** A zeroed packet of `length` bytes, with room on both sides. */
  static allocate(length: number): Packet {
    return new Packet(slabBytes(HEADROOM + length + TAILROOM), HEADROOM, HEADROOM + length);
  }

  /** A new packet that holds a copy of `parts`, one after another. */
  static of(...parts: ArrayLike<number>[]): Packet {
    const packet = Packet.allocate(lengthOf(parts));
    writeParts(packet.bytes, packet.start, parts);
    return packet;
  }

  /** A copy that may be kept. */
  copy(): Packet {
    const bytes = new Uint8Array(HEADROOM + this.length + TAILROOM);
    bytes.set(this.view(), HEADROOM);
    const copy = new Packet(bytes, HEADROOM, HEADROOM + this.length);
    copy.ecn = this.ecn;
    return copy;
  }

  get length(): number {
    return this.end - this.start;
  }

  /** A view of `bytes`, for reading 32 bits at a time. */
  get words(): DataView {
    return (this.dataView ??= new DataView(this.buffer, this.bytes.byteOffset, this.bytes.length));
  }

  /** The content from `offset` on, not copied. */
  view(offset = 0): Uint8Array {
    return this.bytes.subarray(this.start + offset, this.end);
  }

  /** Makes room for a header, and returns where in `bytes` it starts. */
  prepend(length: number): number {
    if (length > this.start) throw new RangeError('packet has no room for another header');
    this.start -= length;
    return this.start;
  }

  /** Puts one byte in front. */
  push(byte: number): void {
    this.bytes[this.prepend(1)] = byte;
  }

  /** The byte at `offset`, or -1 past the end. */
  at(offset: number): number {
    return offset < this.length ? this.bytes[this.start + offset] : -1;
  }
}

/**
 * Cuts a batch into runs of consecutive packets that are `alike`, so that a lookup or a call into
 * the addon is paid once a run. Runs are handled in order.
 */
export function forEachRun(
  packets: readonly Packet[],
  alike: (first: Packet, other: Packet) => boolean,
  handle: (run: readonly Packet[]) => void,
): void {
  let from = 0;
  while (from < packets.length) {
    let to = from + 1;
    while (to < packets.length && alike(packets[from], packets[to])) to++;
    handle(to - from === packets.length ? packets : packets.slice(from, to));
    from = to;
  }
}

/** Whether both packets have the same `length` bytes at `offset`. */
export function sameField(first: Packet, other: Packet, offset: number, length: number): boolean {
  if (first.length < offset + length || other.length < offset + length) return false;
  const one = first.start + offset;
  const two = other.start + offset;
  let i = 0;
  for (; i + 4 <= length; i += 4) {
    if (first.words.getInt32(one + i, true) !== other.words.getInt32(two + i, true)) return false;
  }
  for (; i < length; i++) if (first.bytes[one + i] !== other.bytes[two + i]) return false;
  return true;
}

/** As `filter`, but a batch that passes whole, as nearly all do, is not copied. */
export function keepIf(
  packets: readonly Packet[],
  isKept: (packet: Packet, index: number) => boolean,
): readonly Packet[] {
  let passed = 0;
  while (passed < packets.length && isKept(packets[passed], passed)) passed++;
  if (passed === packets.length) return packets;
  return packets.filter((packet, i) => i < passed || (i > passed && isKept(packet, i)));
}
