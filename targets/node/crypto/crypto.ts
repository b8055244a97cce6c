/** The Crypto of a Platform, from node:crypto. */
import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  randomBytes,
  type KeyObject,
} from 'node:crypto';
import {
  NO_BYTES,
  TAG_BYTES,
  type CipherName,
  type Crypto,
  type PacketCipher,
  type PrivateKey,
} from '../../../core/index.ts';
import { xeddsaSigner, xeddsaVerify } from './xeddsa.ts';

const AEAD_OPTIONS = { authTagLength: TAG_BYTES };
const CURVE = { kty: 'OKP', crv: 'X25519' };
/** What precedes an X25519 secret in DER (RFC 8410). */
const PKCS8_PREFIX = Buffer.from('302e020100300506032b656e04220420', 'hex');

export const engineCrypto: Crypto = {
  hasAesHardware: false,
  sha256: (data) => createHash('sha256').update(data).digest(),
  sha512: (data) => createHash('sha512').update(data).digest(),
  hmacSha256: (key, data) => createHmac('sha256', key).update(data).digest(),
  privateKey,
  verify: xeddsaVerify,
  encrypt: (key, nonce, associated, plain) =>
    encrypt('chacha20-poly1305', key, nonce, associated, plain),
  decrypt: (key, nonce, associated, sealed) =>
    decrypt('chacha20-poly1305', key, nonce, associated, sealed),
  packetCipher,
};

function base64url(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('base64url');
}

/** As JWK where possible, since OpenSSL 3.0 takes many times longer to decode DER than to use the key. */
function importSecret(secret: Uint8Array): KeyObject {
  try {
    return createPrivateKey({ format: 'jwk', key: { ...CURVE, d: base64url(secret), x: '' } });
  } catch {
    // Node 26 wants the public half in a JWK, and that is not known yet.
    const key = Buffer.concat([PKCS8_PREFIX, secret]);
    return createPrivateKey({ format: 'der', type: 'pkcs8', key });
  }
}

function privateKey(secret: Uint8Array): PrivateKey {
  const key = importSecret(secret);
  const { x = '' } = createPublicKey(key).export({ format: 'jwk' });
  let signer: ReturnType<typeof xeddsaSigner> | undefined;
  return {
    publicKey: new Uint8Array(Buffer.from(x, 'base64url')),
    agree(other) {
      try {
        const publicKey = createPublicKey({
          format: 'jwk',
          key: { ...CURVE, x: base64url(other) },
        });
        return diffieHellman({ privateKey: key, publicKey });
      } catch {
        return undefined;
      }
    },
    sign(message) {
      signer ??= xeddsaSigner(secret);
      return signer(message, randomBytes(64));
    },
  };
}

function nonceFor(name: CipherName, counter: number): Buffer {
  const nonce = Buffer.alloc(12);
  if (name === 'aes-256-gcm') nonce.writeUInt32BE(counter, 8);
  else nonce.writeUInt32LE(counter, 4);
  return nonce;
}

// Both ciphers have the same methods, but the typings want to be told of one.
type Aead = 'aes-256-gcm';

function encrypt(
  name: CipherName,
  key: Uint8Array,
  counter: number,
  associated: Uint8Array,
  plain: Uint8Array,
): Uint8Array {
  const cipher = createCipheriv(name as Aead, key, nonceFor(name, counter), AEAD_OPTIONS);
  if (associated.length > 0) cipher.setAAD(associated);
  return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

function decrypt(
  name: CipherName,
  key: Uint8Array,
  counter: number,
  associated: Uint8Array,
  sealed: Uint8Array,
): Uint8Array | undefined {
  if (sealed.length < TAG_BYTES) return undefined;
  const decipher = createDecipheriv(name as Aead, key, nonceFor(name, counter), AEAD_OPTIONS);
  if (associated.length > 0) decipher.setAAD(associated);
  decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
  const plain = decipher.update(sealed.subarray(0, -TAG_BYTES));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

function packetCipher(name: CipherName, sendKey: Uint8Array, receiveKey: Uint8Array): PacketCipher {
  let keys: Uint8Array[] | undefined = [Uint8Array.from(sendKey), Uint8Array.from(receiveKey)];
  const liveKeys = (): Uint8Array[] => {
    if (!keys) throw new Error('the cipher was destroyed');
    return keys;
  };
  return {
    seal(packets, firstCounter, sealedBytes) {
      const [key] = liveKeys();
      packets.forEach((packet, i) => {
        const plain = packet.view().subarray(0, sealedBytes);
        const sealed = encrypt(name, key, firstCounter + i, NO_BYTES, plain);
        packet.bytes.set(sealed.subarray(0, plain.length), packet.start);
        packet.bytes.set(sealed.subarray(plain.length), packet.end);
        packet.end += TAG_BYTES;
      });
    },
    open(packets, counters, sealedBytes) {
      const [, key] = liveKeys();
      packets.forEach((packet, i) => {
        const whole = packet.view();
        const sealed =
          sealedBytes === undefined
            ? whole
            : Buffer.concat([whole.subarray(0, sealedBytes), whole.subarray(-TAG_BYTES)]);
        const plain = decrypt(name, key, counters[i], NO_BYTES, sealed);
        if (plain) {
          packet.bytes.set(plain, packet.start);
          packet.end -= TAG_BYTES;
        } else {
          counters[i] = -1;
        }
      });
    },
    destroy() {
      keys?.forEach((key) => key.fill(0));
      keys = undefined;
    },
  };
}
