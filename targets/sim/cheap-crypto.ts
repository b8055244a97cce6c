/**
 * Fake cryptography, so that thousands of nodes fit one process. It protects nothing,
 * but every output has its true size, and a wrong key or a changed signed message still fails.
 */
import {
  ADDRESS_PREFIX,
  TAG_BYTES,
  concat,
  equalBytes,
  readUint32,
  writeUint32,
  type Crypto,
  type PacketCipher,
} from '../../core/index.ts';

/** A quick 64-bit hash, stretched to any length. */
function digest(length: number, ...parts: Uint8Array[]): Uint8Array {
  let a = 0x811c9dc5;
  let b = 0x9e3779b9;
  for (const part of parts) {
    for (let i = 0; i < part.length; i++) {
      a = Math.imul(a ^ part[i], 0x01000193);
      b = Math.imul(b + part[i], 0x85ebca6b) ^ (b >>> 13);
    }
  }
  const bytes = new Uint8Array(length);
  for (let i = 0; i < length; i += 4) {
    a = Math.imul(a ^ (a >>> 16) ^ b, 0x7feb352d);
    b = Math.imul(b ^ (b >>> 15), 0x846ca68b) + a;
    writeUint32(bytes, i, b ^ (b >>> 16));
  }
  return bytes;
}

function packetCipher(_name: string, sendKey: Uint8Array, receiveKey: Uint8Array): PacketCipher {
  const [sendMark, receiveMark] = [readUint32(sendKey, 0), readUint32(receiveKey, 0)];
  return {
    seal(packets, firstCounter) {
      packets.forEach((packet, i) => {
        writeUint32(packet.bytes, packet.end, sendMark ^ (firstCounter + i));
        packet.end += TAG_BYTES;
      });
    },
    open(packets, counters) {
      packets.forEach((packet, i) => {
        packet.end -= TAG_BYTES;
        if (readUint32(packet.bytes, packet.end) !== (receiveMark ^ counters[i]) >>> 0) {
          counters[i] = -1;
        }
      });
    },
    destroy() {},
  };
}

export const cheapCrypto: Crypto = {
  hasAesHardware: false,
  sha256: (data) => digest(32, data),
  // Every key then has a mesh address.
  sha512: (data) => digest(64, data).fill(ADDRESS_PREFIX, 0, 1),
  hmacSha256: (key, data) => digest(32, key, data),
  privateKey(secret) {
    const publicKey = digest(32, secret).fill(0, 31);
    return {
      publicKey,
      agree: (other) => publicKey.map((byte, i) => byte ^ other[i]),
      sign: (message) => digest(64, publicKey, message),
    };
  },
  verify: (publicKey, message, signature) => equalBytes(signature, digest(64, publicKey, message)),
  encrypt: (key, _nonce, associated, plain) =>
    concat(plain, digest(TAG_BYTES, key, associated, plain)),
  decrypt(key, _nonce, associated, sealed) {
    const plain = sealed.slice(0, -TAG_BYTES);
    return equalBytes(sealed.subarray(-TAG_BYTES), digest(TAG_BYTES, key, associated, plain))
      ? plain
      : undefined;
  },
  packetCipher,
};
