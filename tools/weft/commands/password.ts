import { randomInt } from 'node:crypto';
import { defineLocalCommand } from '../cli/local-command.ts';

/** With no vowels it spells no word, and it needs no quoting. */
const ALPHABET = '0123456789bcdfghjklmnpqrstvwxyz';
/** This length gives over 128 bits of entropy. */
const LENGTH = 26;

export function generatePassword(): string {
  return Array.from({ length: LENGTH }, () => ALPHABET[randomInt(ALPHABET.length)]).join('');
}

export const passwordCommand = defineLocalCommand({
  name: 'password',
  summary: 'Print a new random password, for beacons or a peer',
  args: {},
  run: () => ({ password: generatePassword() }),
  show: ({ password }: { password: string }) => password,
  isVerbatim: true,
});
