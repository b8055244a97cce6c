/** The Crypto of a Platform, from libsodium. */
import { TAG_BYTES, concat, type Crypto, type PrivateKey } from '../../core/index.ts';
import { nativePacketCipher } from '../linux/devices/native-cipher.ts';
import { addon } from './addon.ts';
import { randomBytes } from './library/crypto.ts';
import { native } from './runtime/native.ts';
import { xeddsaSigner, xeddsaVerify } from './xeddsa.ts';

const KEY_BYTES = 32;

export const engineCrypto: Crypto = {
  hasAesHardware: native.hasAesHardware(),
  sha256: native.sha256,
  sha512: native.sha512,
  hmacSha256: native.hmacSha256,
  privateKey,
  verify: xeddsaVerify,
  encrypt(key, nonce, associated, plain) {
    const message = concat(plain, new Uint8Array(TAG_BYTES));
    native.encrypt(key, nonce, associated, message);
    return message;
  },
  decrypt(key, nonce, associated, sealed) {
    const message = new Uint8Array(sealed);
    const isAuthentic =
      sealed.length >= TAG_BYTES && native.decrypt(key, nonce, associated, message);
    return isAuthentic ? message.subarray(0, -TAG_BYTES) : undefined;
  },
  packetCipher: (...args) => nativePacketCipher(addon, ...args),
};

function privateKey(given: Uint8Array): PrivateKey {
  const secret = new Uint8Array(given);
  let signer: ReturnType<typeof xeddsaSigner> | undefined;
  return {
    publicKey: native.x25519Base(secret),
    agree: (other) => (other.length === KEY_BYTES ? native.x25519(secret, other) : undefined),
    sign(message) {
      signer ??= xeddsaSigner(secret);
      return signer(message, randomBytes(64));
    },
  };
}
