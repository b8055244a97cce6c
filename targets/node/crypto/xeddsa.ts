/**
 * XEdDSA (Perrin, revision 1): Ed25519 signatures from an X25519 key. node:crypto cannot sign with
 * a bare scalar or convert a point, so @noble/curves does those; node:crypto verifies, much faster.
 */
import { createHash, createPublicKey, verify } from 'node:crypto';
import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519';
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils';
import { concat, toHex } from '../../../core/index.ts';

const { BASE, Fp, Fn } = ed25519.Point;
const SIGN_BIT = 0x80;
/** Section 2.5: hash_1 begins with 2^256 - 2. */
const HASH_1_PREFIX = Uint8Array.from({ length: 32 }, (_, i) => (i === 0 ? 0xfe : 0xff));

// The default table would cost a router megabytes and a slow start.
BASE.precompute(2);

function hashToScalar(...parts: Uint8Array[]): bigint {
  const digest = createHash('sha512')
    .update(concat(...parts))
    .digest();
  return Fn.create(bytesToNumberLE(digest));
}

/** Returns a function that signs a message, given 64 fresh random bytes. */
export function xeddsaSigner(
  secret: Uint8Array,
): (message: Uint8Array, random: Uint8Array) => Uint8Array {
  const clamped = Uint8Array.from(secret);
  clamped[0] &= 248;
  clamped[31] = (clamped[31] & 127) | 64;

  // Section 2.3: of the two Edwards points for this key, take the one whose sign bit is clear.
  const k = Fn.create(bytesToNumberLE(clamped));
  const publicPoint = BASE.multiply(k).toBytes();
  const a = publicPoint[31] & SIGN_BIT ? Fn.neg(k) : k;
  publicPoint[31] &= ~SIGN_BIT;

  return (message, random) => {
    const r = hashToScalar(HASH_1_PREFIX, numberToBytesLE(a, 32), message, random);
    const commitment = BASE.multiply(r).toBytes();
    const h = hashToScalar(commitment, publicPoint, message);
    return concat(commitment, numberToBytesLE(Fn.add(r, Fn.mul(h, a)), 32));
  };
}

/** The Ed25519 key that verifies an X25519 key's signatures. */
export function edwardsKeyOf(publicKey: Uint8Array): Uint8Array | undefined {
  const u = bytesToNumberLE(publicKey);
  if (u >= Fp.ORDER - 1n) return undefined;
  return numberToBytesLE(Fp.div(Fp.sub(u, 1n), Fp.add(u, 1n)), 32);
}

/** libsodium refuses these and OpenSSL does not, but both engines must judge a record alike. */
function hasSmallOrder(point: Uint8Array): boolean {
  return ED25519_TORSION_SUBGROUP.includes(toHex(point));
}

export function xeddsaVerify(
  publicKey: Uint8Array,
  message: Uint8Array,
  signature: Uint8Array,
): boolean {
  if (publicKey.length !== 32 || signature.length !== 64) return false;
  const edwards = edwardsKeyOf(publicKey);
  if (!edwards || [edwards, signature.subarray(0, 32)].some(hasSmallOrder)) return false;
  const x = Buffer.from(edwards).toString('base64url');
  try {
    const key = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } });
    return verify(null, message, key, signature);
  } catch {
    return false;
  }
}
