/**
 * Landmarks are the nodes of lowest rank: the k-th lowest is one while k × rank ≤ 1, which holds
 * for about √N. Every node applies that rule to those that it has heard of and passes the winners
 * on, so all agree with no election and no clock, and every island has its own. The highest rank
 * among them shows how densely ranks lie, and so how many nodes there are.
 */
import { ADDRESS_BYTES, readUint32 } from '../../core/index.ts';
import type { Vertex } from './voucher.ts';

/** Fewer would make the estimate too rough. */
const MIN_LANDMARKS = 16;
const MAX_LANDMARKS = 512;
const MAX_SIZE = 2 ** 32;

/** How many landmarks keep each locator, and to how many a locator has paths. */
const KEEPERS = 2;
export const ANCHORS = 3;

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
 * How fit a landmark is to keep an address's locator: a hash of the two addresses (rendezvous
 * hashing). XOR distance would do as well, but loads some landmarks with over twice their share.
 */
export function affinity(address: Uint8Array, landmark: Uint8Array): number {
  let hash = 0;
  for (let i = 0; i < ADDRESS_BYTES; i += 4) {
    hash = Math.imul(hash ^ readUint32(address, i) ^ readUint32(landmark, i), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash >>> 0;
}

/** The landmarks that keep an address's locator. */
export function keepersOf(address: Uint8Array, landmarks: readonly Vertex[]): Vertex[] {
  return landmarks
    .map((vertex) => ({ vertex, score: affinity(address, vertex.id.addressBytes) }))
    .sort((a, b) => b.score - a.score)
    .slice(0, KEEPERS)
    .map(({ vertex }) => vertex);
}
