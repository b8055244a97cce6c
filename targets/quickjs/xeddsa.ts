/** XEdDSA (Perrin, revision 1), on libsodium's group operations. It agrees with Node's to the byte. */
import { concat } from '../../core/index.ts';
import { native } from './runtime/native.ts';

const SIGN_BIT = 0x80;
/** Section 2.5: hash_1 begins with 2^256 - 2. */
const HASH_1_PREFIX = Uint8Array.of(0xfe, ...new Uint8Array(31).fill(0xff));

function hashToScalar(...parts: Uint8Array[]): Uint8Array {
  return native.scalarReduce(native.sha512(concat(...parts)));
}

/** Returns a function that signs a message, given 64 fresh random bytes. */
export function xeddsaSigner(
  secret: Uint8Array,
): (message: Uint8Array, random: Uint8Array) => Uint8Array {
  const wide = concat(secret, new Uint8Array(32));
  wide[0] &= 248;
  wide[31] = (wide[31] & 127) | 64;

  // Section 2.3: of the two Edwards points for this key, take the one whose sign bit is clear.
  const k = native.scalarReduce(wide);
  const publicPoint = native.ed25519Base(k);
  const a = publicPoint[31] & SIGN_BIT ? native.scalarNegate(k) : k;
  publicPoint[31] &= ~SIGN_BIT;

  return (message, random) => {
    const r = hashToScalar(HASH_1_PREFIX, a, message, random);
    const commitment = native.ed25519Base(r);
    const h = hashToScalar(commitment, publicPoint, message);
    return concat(commitment, native.scalarMultiplyAdd(h, a, r));
  };
}

export function xeddsaVerify(key: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
  const edwards = key.length === 32 && signature.length === 64 && native.edwardsKeyOf(key);
  return edwards ? native.ed25519Verify(edwards, message, signature) : false;
}
