/** Public keys as cjdns writes them: 52 five-bit digits, lowest first, then ".k". */
import { UsageError } from '../../util/errors.ts';
import type { ValueType } from '../../util/options.ts';

export const KEY_BYTES = 32;

const DIGITS = '0123456789bcdfghjklmnpqrstuvwxyz';
const DIGIT_COUNT = 52;

export function formatPublicKey(key: Uint8Array): string {
  let text = '';
  for (let bit = 0; bit < DIGIT_COUNT * 5; bit += 5) {
    const twoBytes = key[bit >> 3] | ((key[(bit >> 3) + 1] ?? 0) << 8);
    text += DIGITS[(twoBytes >> (bit & 7)) & 31];
  }
  return `${text}.k`;
}

/** Errors never quote the text: it might be a private key, pasted in the wrong place. */
export function parsePublicKey(text: string): Uint8Array {
  const canonical = text.toLowerCase();
  if (canonical.length !== DIGIT_COUNT + 2 || !canonical.endsWith('.k')) {
    throw new UsageError('a public key is 52 digits and ".k", as `weft id` shows it');
  }
  const key = new Uint8Array(KEY_BYTES);
  for (let i = 0; i < DIGIT_COUNT; i++) {
    const bit = i * 5;
    const shifted = DIGITS.indexOf(canonical[i]) << (bit & 7);
    key[bit >> 3] |= shifted;
    if ((bit >> 3) + 1 < KEY_BYTES) key[(bit >> 3) + 1] |= shifted >> 8;
  }
  if (formatPublicKey(key) !== canonical) {
    throw new UsageError('the public key has a wrong digit; copy it again from `weft id`');
  }
  return key;
}

/** Gives the canonical text. */
export const publicKeyType: ValueType<string> = {
  name: 'public key',
  parse: (text) => formatPublicKey(parsePublicKey(text)),
};
