/**
 * Buffers for datagrams in flight, reused as a real device's are. A fresh one for
 * each would make the garbage collector walk the whole simulated network several times a second.
 */
import { HEADROOM, Packet, TAILROOM } from '../../core/index.ts';

const SIZE_STEP = 256;
const BUFFERS_PER_SLAB = 64;

export class BufferPool {
  /** The free buffers of each size. */
  private readonly free = new Map<number, Uint8Array[]>();

  copyOf(packet: Packet): Packet {
    const bytes = this.take(
      SIZE_STEP * Math.ceil((HEADROOM + packet.length + TAILROOM) / SIZE_STEP),
    );
    bytes.set(packet.view(), HEADROOM);
    return new Packet(bytes, HEADROOM, HEADROOM + packet.length);
  }

  release({ bytes }: Packet): void {
    this.free.get(bytes.length)?.push(bytes);
  }

  private take(size: number): Uint8Array {
    const reused = this.free.get(size)?.pop();
    if (reused) return reused;
    const slab = new ArrayBuffer(size * BUFFERS_PER_SLAB);
    const [first, ...rest] = Array.from(
      { length: BUFFERS_PER_SLAB },
      (_, i) => new Uint8Array(slab, i * size, size),
    );
    this.free.set(size, rest);
    return first;
  }
}
