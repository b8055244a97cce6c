/**
 * Landmarks are the nodes of lowest rank: the k-th lowest is one while k × rank ≤ 1, which holds
 * for about √N. Every node applies that rule to the nodes that it knows and announces the winners,
 * so all agree with no election and no clock, and every partition has its own. The highest rank
 * among them shows how densely ranks lie, and so how many nodes there are.
 */
import { ADDRESS_BYTES, readUint32 } from '../../core/index.ts';
import type { Vertex } from './voucher.ts';

/** Fewer landmarks would make the size estimate too rough. */
const MIN_LANDMARKS = 16;
const MAX_LANDMARKS = 512;
const MAX_SIZE = 2 ** 32;

/** How many landmarks hold each locator, and to how many landmarks a locator has paths. */
const LOCATOR_HOLDERS = 2;
export const LOCATOR_LANDMARKS = 3;

/** What follows from the ranks that a node knows: the landmarks, and the network's size. */
export interface Census {
  /** Nodes of this rank or lower are landmarks, unless they are leaves. */
  readonly landmarkRank: number;
  readonly size: number;
}

export function takeCensus(ranks: readonly number[]): Census {
  const ascending = Float64Array.from(ranks).sort();
  let count = Math.min(MIN_LANDMARKS, ascending.length);
  while (count < MAX_LANDMARKS && (count + 1) * ascending[count] <= 1) count++;
  const landmarkRank = ascending[count - 1] ?? 0;
  const size = count < MIN_LANDMARKS ? count : Math.round((count - 1) / landmarkRank);
  return { landmarkRank, size: Math.min(MAX_SIZE, size) };
}

/**
 * The weight of rendezvous hashing: the landmarks of highest weight hold an address's locator. XOR
 * distance would also work, but loads some landmarks with over twice their share.
 */
export function rendezvousWeight(address: Uint8Array, landmark: Uint8Array): number {
  let hash = 0;
  for (let i = 0; i < ADDRESS_BYTES; i += 4) {
    hash = Math.imul(hash ^ readUint32(address, i) ^ readUint32(landmark, i), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash >>> 0;
}

export function locatorHoldersOf(address: Uint8Array, landmarks: readonly Vertex[]): Vertex[] {
  return landmarks
    .map((vertex) => ({ vertex, score: rendezvousWeight(address, vertex.id.addressBytes) }))
    .sort((a, b) => b.score - a.score)
    .slice(0, LOCATOR_HOLDERS)
    .map(({ vertex }) => vertex);
}
