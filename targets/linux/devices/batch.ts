/** Describes packets to the addon. */
import type { Packet } from '../../../core/index.ts';
import { MAX_BATCH, type Table } from '../addon.ts';

/** Valid until the next `describeBatch`, so no callback may run between filling and using it. */
export const table: Table = new Int32Array(2 * MAX_BATCH);

/**
 * Fills `table` with the packets from index `from` on, for as long as they lie in `buffer` and the
 * table has rows, and returns their number. Each row includes `tailBytes` after its packet.
 */
export function describeBatch(
  packets: readonly Packet[],
  from: number,
  buffer: ArrayBufferLike,
  tailBytes = 0,
): number {
  const limit = Math.min(packets.length - from, MAX_BATCH);
  for (let row = 0; row < limit; row++) {
    const packet = packets[from + row];
    const { bytes, start, end } = packet;
    if (packet.buffer !== buffer) return row;
    // The addon knows only the whole buffer, in which the next packet's bytes would be within bounds.
    if (!(start >= 0 && start <= end && end + tailBytes <= bytes.length)) {
      throw new RangeError('packet reaches outside its bytes');
    }
    table[2 * row] = bytes.byteOffset + start;
    table[2 * row + 1] = end - start + tailBytes;
  }
  return limit;
}
