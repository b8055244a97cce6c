/**
 * Packets that are too large for a path travel in fragments: kind | id (2) | index | count | bytes.
 * Each is sealed by itself, so only the neighbour can make this node hold one.
 */
import { Ecn, MAX_PACKET_BYTES, Packet } from '../../platform/packet.ts';
import type { Clock } from '../../util/clock.ts';
import { lengthOf, readUint } from '../../util/bytes.ts';
import { Kind, SEAL_BYTES } from './kinds.ts';

const HEADER_BYTES = 5;
const MAX_FRAGMENTS = 4;
const MAX_WHOLE_BYTES = MAX_PACKET_BYTES - SEAL_BYTES;
const MAX_PARTIAL = { all: 256, perLink: 16 };
/** The reassembly timeout, which ends long before a packet's id can be reused. */
const TIMEOUT_MS = 2000;

/** Splits a packet into equal fragments that each fit a frame of `mtu` bytes. */
export function fragment(packet: Packet, id: number, mtu: number): Packet[] {
  const count = Math.ceil(packet.length / (mtu - SEAL_BYTES - HEADER_BYTES));
  const size = Math.ceil(packet.length / count);
  const whole = packet.view();
  return Array.from({ length: count }, (_, index) => {
    const header = [Kind.Fragment, id >> 8, id & 0xff, index, count];
    const part = Packet.of(header, whole.subarray(index * size, (index + 1) * size));
    part.ecn = packet.ecn;
    return part;
  });
}

interface Partial {
  readonly parts: (Uint8Array | undefined)[];
  /** CE if any fragment was (RFC 3168, 5.3). */
  ecn: number;
  readonly startedAt: number;
}

/** Shared by all links, so that the node has one cap. The link that holds most is evicted from. */
export class Reassembly {
  size = 0;
  /** By link, then by id, oldest first. */
  private readonly links = new Map<object, Map<number, Partial>>();

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly onDrop: () => void,
  ) {}

  /** The whole packet, when this fragment completes it. */
  add(link: object, packet: Packet): Packet | undefined {
    const [index, count] = [packet.at(3), packet.at(4)];
    if (packet.length <= HEADER_BYTES || index >= count || count > MAX_FRAGMENTS) {
      return void this.onDrop();
    }
    const id = readUint(packet.bytes, packet.start + 1, 2);
    const partial = this.partialFor(link, id, count);
    partial.parts[index] ??= new Uint8Array(packet.view(HEADER_BYTES));
    if (partial.ecn !== Ecn.Ce) partial.ecn = packet.ecn;
    const held = partial.parts.filter((part) => part !== undefined);
    const isTooLarge = lengthOf(held) > MAX_WHOLE_BYTES;
    if (held.length < count && !isTooLarge) return undefined;
    this.delete(link, id);
    if (isTooLarge) return void this.onDrop();
    const whole = Packet.of(...held);
    whole.ecn = partial.ecn;
    return whole;
  }

  forget(link: object): void {
    this.size -= this.links.get(link)?.size ?? 0;
    this.links.delete(link);
  }

  private partialFor(link: object, id: number, count: number): Partial {
    const now = this.clock.now();
    const known = this.links.get(link)?.get(id);
    if (known?.parts.length === count && now - known.startedAt < TIMEOUT_MS) return known;

    if (known) this.evict(link, id);
    if (this.links.get(link)?.size === MAX_PARTIAL.perLink) this.evict(link);
    if (this.size === MAX_PARTIAL.all) {
      const [largest] = [...this.links].reduce((a, b) => (b[1].size > a[1].size ? b : a));
      this.evict(largest);
    }
    const parts = Array.from({ length: count }, () => undefined);
    const partial = { parts, ecn: Ecn.NotEct, startedAt: now };
    this.links.set(link, (this.links.get(link) ?? new Map<number, Partial>()).set(id, partial));
    this.size++;
    return partial;
  }

  private evict(link: object, id = [...this.links.get(link)!.keys()][0]): void {
    this.delete(link, id);
    this.onDrop();
  }

  private delete(link: object, id: number): void {
    const partials = this.links.get(link)!;
    partials.delete(id);
    this.size--;
    if (partials.size === 0) this.links.delete(link);
  }
}
