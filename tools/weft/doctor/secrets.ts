/** Passwords that could be guessed. No finding quotes one. */
import type { Config } from '../../../core/index.ts';
import { findingsFor, type Finding, type DoctorContext } from './finding.ts';

const BEACON_PLUGINS = ['udp', 'ethernet'];
/** Guesses are tested offline, at the cost of two HMACs each. */
const STRONG_BITS = 64;

const SEQUENCES = [
  'abcdefghijklmnopqrstuvwxyz',
  '01234567890',
  'qwertyuiopasdfghjklzxcvbnm',
  'qwertzuiopasdfghjklyxcvbnm',
  'azertyuiopqsdfghjklmwxcvbn',
  '1qaz2wsx3edc4rfv5tgb6yhn7ujm',
  '1q2w3e4r5t6y7u8i9o0p',
  '!@#$%^&*()',
].flatMap((sequence) => [sequence, [...sequence].reverse().join('')]);
/** So many characters in a row show a sequence or a repeat. Fewer often match by chance. */
const PATTERN_LENGTH = 4;
const BITS_PER_LETTER_OF_A_WORD = 2;
/** A word drawn from a list of 8,192. */
const BITS_PER_WORD = 13;

export function checkSecrets({ config }: DoctorContext): Finding[] {
  const { ok, warn } = findingsFor('passwords');
  const beacons = beaconPasswords(config);
  const sections = privatePasswords(config);
  if (beacons.length + sections.length === 0) return [];

  const findings: Finding[] = [];
  for (const { plugin } of beacons.filter(({ password }) => isWeak(password))) {
    const detail = `the beacon password of ${plugin} is weak, and anyone on the cable can test guesses offline`;
    const remedy = `run \`weft password\` once, then \`weft config set ${plugin}.password PASSWORD\` on each node that shares it`;
    findings.push(warn(detail, remedy));
  }
  for (const { name } of sections.filter(({ password }) => isWeak(password))) {
    const remedy =
      'replace it with one from `weft password`, here and on the nodes that dial with it';
    findings.push(warn(`${name} is weak, and whoever guesses it becomes a peer`, remedy));
  }
  return findings.length > 0 ? findings : [ok('none looks easy to guess')];
}

function beaconPasswords({ plugins }: Config): { plugin: string; password: string }[] {
  return plugins.flatMap(({ name, options: { password } }) =>
    BEACON_PLUGINS.includes(name) && typeof password === 'string'
      ? [{ plugin: name, password }]
      : [],
  );
}

/** Lists the `password` sections, except any that this node publishes in its peer list. */
function privatePasswords({ passwords, plugins }: Config): { name: string; password: string }[] {
  const published = plugins
    .flatMap(({ sections }) => sections.public_peer ?? [])
    .map(({ password }) => password);
  return passwords
    .map(({ user, password }, index) => ({
      name:
        user === undefined
          ? `password ${index + 1} of ${passwords.length}`
          : `the password of user ${JSON.stringify(user)}`,
      password,
    }))
    .filter(({ password }) => !published.includes(password));
}

export function isWeak(password: string): boolean {
  return estimateBits(password) < STRONG_BITS;
}

/**
 * Gives little for words, and nothing for repeats and sequences. It has no dictionary, which would
 * be larger than the rest of Weft, so a long and well-known quotation passes.
 */
function estimateBits(password: string): number {
  const text = withoutPatterns(password);
  if (/^\d*$/.test(text)) return text.length * Math.log2(10);
  if (/^[\da-f]*$/i.test(text)) return text.length * 4;

  let bits = 0;
  for (const [token] of text.matchAll(/\p{Lu}?\p{Ll}+|\p{Lu}+(?!\p{Ll})|\d+|./gsu)) {
    if (isPronounceable(token)) bits += wordBits(token);
    else if (/^\p{L}/u.test(token)) bits += token.length * 5;
    else if (!/^[\s._-]$/.test(token)) bits += token.length * Math.log2(10);
  }
  return bits;
}

function withoutPatterns(password: string): string {
  const lower = password.toLowerCase();
  let kept = '';
  for (let end = 1; end <= password.length; end++) {
    const recent = lower.slice(Math.max(0, end - PATTERN_LENGTH), end);
    const sources = [lower.slice(0, end - 1), ...SEQUENCES];
    const isPredictable = end >= PATTERN_LENGTH && sources.some((one) => one.includes(recent));
    if (!isPredictable) kept += password[end - 1];
  }
  return kept;
}

function isPronounceable(token: string): boolean {
  const vowels = token.match(/[aeiouAEIOU\P{ASCII}]/gu)?.length ?? 0;
  return token.length >= 3 && vowels * 5 >= token.length;
}

/** A run of letters that is longer than most words is taken for several. */
function wordBits({ length }: string): number {
  return Math.min(length * BITS_PER_LETTER_OF_A_WORD, Math.ceil(length / 10) * BITS_PER_WORD);
}
