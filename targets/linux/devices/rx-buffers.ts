/** The memory into which devices receive. */
import { HEADROOM, MAX_PACKET_BYTES, Packet, TAILROOM } from '../../../core/index.ts';
import { MAX_BATCH, type Table } from '../addon.ts';

const BUFFER_BYTES = HEADROOM + MAX_PACKET_BYTES + TAILROOM;

/** All devices share one set: a packet is valid only during its delivery, and those never nest. */
export class RxBuffers {
  readonly count = MAX_BATCH;
  readonly buffer = new ArrayBuffer(this.count * BUFFER_BYTES);
  readonly table: Table = new Int32Array(2 * this.count);
  private readonly packets: Packet[] = [];

  constructor() {
    for (let row = 0; row < this.count; row++) {
      const bytes = new Uint8Array(this.buffer, row * BUFFER_BYTES, BUFFER_BYTES);
      this.packets.push(new Packet(bytes, HEADROOM, HEADROOM));
      this.table[2 * row] = bytes.byteOffset + HEADROOM;
      this.table[2 * row + 1] = MAX_PACKET_BYTES;
    }
  }

  /** The packets that the addon has just filled. Their rows are made ready for the next ones. */
  take(count: number, ecn = 0, openedLayers = 0): readonly Packet[] {
    for (let row = 0; row < count; row++) {
      const packet = this.packets[row];
      packet.ecn = ecn;
      packet.openedLayers = openedLayers;
      packet.start = HEADROOM;
      packet.end = HEADROOM + this.table[2 * row + 1];
      this.table[2 * row + 1] = MAX_PACKET_BYTES;
    }
    return this.packets.slice(0, count);
  }
}
