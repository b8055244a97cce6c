/** Seeded nonsense for message handlers. */
import * as assert from 'uvu/assert';

const NUMBERS = [0, 1, -1, 0.5, 97, 4096, 0xd800, 0x10ffff, 0x110000, 2 ** 53, NaN];
const LENGTHS = [0, 1, 16, 32, 36, 40, 64, 300];

/** Any value that CBOR can carry. */
export function garbage(random, depth = 0) {
  const pick = (items) => items[random.below(items.length)];
  const inner = () => garbage(random, depth + 1);
  const plain = [
    () => pick(NUMBERS),
    () => pick([null, true, false, '', 'text', '\x1b]0;title\x07<script>', '__proto__']),
    () => random.bytes(pick(LENGTHS)),
  ];
  const nested = [
    () => Array.from({ length: random.below(4) }, inner),
    () => ({ [pick(['group', 'contact', 'state', 'other'])]: inner() }),
  ];
  return pick(depth < 3 ? [...plain, ...nested] : plain)();
}

/** A sound value with one part of it spoilt. */
export function damaged(random, value) {
  if (value instanceof Uint8Array && random.below(4) > 0) {
    const at = random.below(value.length);
    return Uint8Array.from(value).fill(random.below(256), at, at + 1);
  }
  const isNested = value && typeof value === 'object' && !(value instanceof Uint8Array);
  const names = isNested ? Object.keys(value) : [];
  if (names.length === 0) return garbage(random);
  const name = names[random.below(names.length)];
  const copy = Array.isArray(value) ? [...value] : { ...value };
  copy[name] = damaged(random, value[name]);
  return copy;
}

/** No plugin of a running node has failed, and none has logged an error. */
export function assertUnharmed(net) {
  for (const { node } of net.nodes.filter(({ isRunning }) => isRunning)) {
    const errors = node.runtime.log.recent.filter(({ level }) => level === 'error');
    const failed = node.kernel.supervisor.status().filter(({ failures }) => failures > 0);
    assert.equal([...errors, ...failed], []);
  }
}

const EDGE_BYTES = [0, 1, 0x7f, 0x80, 0xc0, 0xfe, 0xff];
const TOKENS = [
  ...'\'"\\#\n\r\t {}[]():,;|*+?^$.-/%=\0',
  ...['/*', '//', '\\x', '\\u', '::', '999999999999', '1e999', '{99}', '\ufeff', '\ud800', '\x1b['],
  ...['__proto__', 'constructor', 'null', '[]', '{}', '""', '\nconfig ', '\noption ', '\nlist '],
].map((text) => Buffer.from(text));

/** A copy with one to four edits. */
export function mutated(random, sample) {
  let bytes = Buffer.from(sample);
  for (let edits = 1 + random.below(4); edits > 0; edits--) {
    const at = random.below(bytes.length + 1);
    const span = 1 + random.below(2 ** random.below(7));
    const from = random.below(bytes.length);
    const [removed, inserted] = [
      [1, [bytes[at] ^ (1 << random.below(8))]],
      [1, [EDGE_BYTES[random.below(EDGE_BYTES.length)]]],
      [1, [bytes[at] + random.below(9) - 4]],
      [random.below(2), TOKENS[random.below(TOKENS.length)]],
      [span, []],
      [span, random.bytes(span)],
      [0, bytes.subarray(from, from + span)],
      [random.below(4) === 0 ? Infinity : 0, []],
    ][random.below(8)];
    const parts = [bytes.subarray(0, at), Buffer.from(inserted), bytes.subarray(at + removed)];
    bytes = Buffer.concat(parts);
  }
  return new Uint8Array(bytes);
}

/** FUZZ=100 makes the fuzz tests run a hundred times as long, and SEED gives them other inputs. */
export const FUZZ = { times: Number(process.env.FUZZ ?? 1), seed: Number(process.env.SEED ?? 1) };
