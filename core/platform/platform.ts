/** All that a node and its plugins know of the machine, real or simulated. */
import type { Forwarder } from './forwarder.ts';
import type { Network } from './network.ts';
import type { Packet } from './packet.ts';
import type { System } from './system.ts';
import type { Clock } from '../util/clock.ts';
import type { Storage } from './storage.ts';

export interface Platform extends Clock {
  readonly crypto: Crypto;
  readonly network: Network;
  readonly system: System;
  readonly storage: Storage;
  readonly forwarder?: Forwarder;
  /** Reads every pool that this process draws on. Absent where memory cannot run short. */
  readonly memoryPools?: () => MemoryPool[];
  /** Set in a build for small routers. The tables that handshakes fill are then smaller. */
  readonly hasSmallTables?: boolean;
  /** Unpredictable bytes, fit for keys. */
  randomBytes(length: number): Uint8Array;
  /** A number from 0 up to 1, for jitter. Not for secrets. */
  random(): number;
}

/** The machine's memory, or a part of it that is limited by itself. */
export interface MemoryPool {
  /** For users, such as "the machine". */
  readonly name: string;
  /** Includes the caches that the kernel can drop. */
  readonly freeBytes: number;
  readonly totalBytes: number;
}

export type CipherName = 'chacha20-poly1305' | 'aes-256-gcm';
export const TAG_BYTES = 16;

export interface Crypto {
  /** Lets the nodes of a simulation share one object for each key. It is never emptied. */
  readonly knownIds?: Map<string, object>;
  /** Whether AES-GCM runs in hardware, and so is fast and free of timing leaks. */
  readonly hasAesHardware: boolean;
  sha256(data: Uint8Array): Uint8Array;
  sha512(data: Uint8Array): Uint8Array;
  hmacSha256(key: Uint8Array, data: Uint8Array): Uint8Array;
  privateKey(secret: Uint8Array): PrivateKey;
  /** Checks an XEdDSA signature against an X25519 public key. Malformed input gives false. */
  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean;
  /** ChaCha20-Poly1305 with Noise's nonce, for handshakes. */
  encrypt(key: Uint8Array, nonce: number, associated: Uint8Array, plain: Uint8Array): Uint8Array;
  /** The reverse of `encrypt`; undefined for a forgery. */
  decrypt(
    key: Uint8Array,
    nonce: number,
    associated: Uint8Array,
    sealed: Uint8Array,
  ): Uint8Array | undefined;
  packetCipher(name: CipherName, sendKey: Uint8Array, receiveKey: Uint8Array): PacketCipher;
}

/** An X25519 key. */
export interface PrivateKey {
  readonly publicKey: Uint8Array;
  /** The shared secret; undefined when the other key is malformed or of low order. */
  agree(publicKey: Uint8Array): Uint8Array | undefined;
  /** A 64-byte XEdDSA signature. */
  sign(message: Uint8Array): Uint8Array;
}

/**
 * Seals and opens batches in place, without associated data. A counter, from 0 to 2^31 - 1,
 * becomes a nonce as Noise lays down: four zero bytes, then 64 bits, little-endian for ChaCha20
 * and big-endian for AES. With `sealedBytes`, only so many bytes at the start of each packet are
 * encrypted and authenticated; the tag still goes at its end.
 */
export interface PacketCipher {
  /** Encrypts packet i under `firstCounter + i` and appends its tag. */
  seal(packets: readonly Packet[], firstCounter: number, sealedBytes?: number): void;
  /**
   * Decrypts packet i under `counters[i]` and takes off its tag. Where the packet is forged or
   * too short, `counters[i]` becomes -1 and the packet's content is undefined.
   */
  open(packets: readonly Packet[], counters: number[], sealedBytes?: number): void;
  /** Wipes the keys. Sealing or opening afterwards throws. */
  destroy(): void;
}
