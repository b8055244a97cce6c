/** The XOR metric. A node's Kademlia ID is its address without the constant first byte. */
import { concat, type NodeId } from '../../core/index.ts';
import { DHT_KEY_BYTES } from './limits.ts';

const ID_BYTES = 15;
export const ID_BITS = 8 * ID_BYTES;

/** The ID, padded to the length of a key. No other node is nearer to that key. */
export function kademliaIdOf(address: Uint8Array): Uint8Array {
  return concat(address.subarray(1), new Uint8Array(DHT_KEY_BYTES - ID_BYTES));
}

/** Negative if `a` is nearer the key than `b`. */
export function compareDistance(key: Uint8Array, a: NodeId, b: NodeId): number {
  for (let i = 0; i < ID_BYTES; i++) {
    const difference = (a.addressBytes[i + 1] ^ key[i]) - (b.addressBytes[i + 1] ^ key[i]);
    if (difference !== 0) return difference;
  }
  return 0;
}

/** How many leading bits a node's Kademlia ID shares with a key. */
export function sharedBits(key: Uint8Array, { addressBytes }: NodeId): number {
  for (let i = 0; i < ID_BYTES; i++) {
    const difference = addressBytes[i + 1] ^ key[i];
    if (difference !== 0) return 8 * i + Math.clz32(difference) - 24;
  }
  return ID_BITS;
}

export function nearest<T extends { readonly id: NodeId }>(
  key: Uint8Array,
  nodes: Iterable<T>,
  count: number,
): T[] {
  return [...nodes].sort((a, b) => compareDistance(key, a.id, b.id)).slice(0, count);
}
