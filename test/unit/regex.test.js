/** Patterns, their automata and their blocks, judged by JavaScript's own RegExp. */
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { UsageError, encode, runToEnd, toHex } from '../../core/index.ts';
import { readBlock, walk } from '../../plugins/regex/block.ts';
import { codePointsOf } from '../../plugins/regex/char-set.ts';
import { compile, matches, step } from '../../plugins/regex/dfa.ts';
import { PREFIX_LENGTHS, layOut } from '../../plugins/regex/layout.ts';
import { patternType } from '../../plugins/regex/manifest.ts';
import { toNfaInSteps } from '../../plugins/regex/nfa.ts';
import { parseInSteps } from '../../plugins/regex/parse.ts';
import { destinationText, policyPattern } from '../../plugins/regex/policy.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { Random } from '../../targets/sim/random.ts';

const LETTERS = ['a', 'b', '1', '.', ' ', '\n', 'é', '😀'];
const ATOMS = String.raw`a b 1 é 😀 ab abab . \. \d \D \w \W \s \S \n \x61 \u00e9 \u{1f600}
  \ud83d\ude00 [ab] [^a] [a-é] [\d.] [^\w😀] [é-😀] [a-] (?:) [^]`.split(/\s+/);
const REPEATS = ['*', '+', '?', '*?', '{2}', '{0}', '{0,2}', '{1,3}', '{2,}'];

const { anyPattern } = fc.letrec((tie) => {
  const inner = tie('anyPattern');
  return {
    anyPattern: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(...ATOMS),
      fc.array(inner, { minLength: 2, maxLength: 3 }).map((parts) => parts.join('')),
      fc.tuple(inner, inner).map(([a, b]) => `(${a}|${b})`),
      fc.tuple(inner, fc.constantFrom(...REPEATS)).map(([part, repeat]) => `(${part})${repeat}`),
    ),
  };
});

const oracle = (pattern) => new RegExp(`^(?:${pattern})$`, 'u');
const layoutOf = (pattern) => layOut(compile(pattern), (data) => engineCrypto.sha256(data));
const keysOf = (pattern) => layoutOf(pattern).blocks.map(({ key }) => toHex(key));

/** What many publishers put into one table, read back from the bytes as a searcher would. */
class Table {
  accepts = new Map();
  blocks = new Map();

  publish(pattern) {
    const { entries, blocks } = layoutOf(pattern);
    for (const { key, data } of blocks) this.blocks.set(toHex(key), readBlock(data));
    for (const { prefix, block } of entries) {
      const others = this.accepts.get(prefix.join()) ?? [];
      this.accepts.set(prefix.join(), [...others, { pattern, key: block.key }]);
    }
  }

  search(text) {
    const points = codePointsOf(text);
    const found = [];
    for (const at of PREFIX_LENGTHS.filter((length) => length <= points.length)) {
      for (const { pattern, key } of this.accepts.get(points.slice(0, at).join()) ?? []) {
        let outcome = { key, at };
        while (outcome.key) outcome = walk(this.blocks.get(toHex(outcome.key)), points, outcome.at);
        if (outcome) found.push(pattern);
      }
    }
    return found.sort();
  }
}

function randomText(random, letters, length) {
  return Array.from({ length }, () => letters[random.below(letters.length)]).join('');
}

function refusalOf(work) {
  try {
    work();
  } catch (error) {
    assert.instance(error, UsageError, error.stack);
    return error.message;
  }
  return 'it was taken';
}

/** Texts go only a little beyond the common start, since RegExp may backtrack exponentially. */
function assertAgreement(start, count) {
  const stems = [start, `${start}a`, `${start}ab😀é`];
  const stemmed = fc.tuple(fc.constantFrom(...stems), anyPattern);
  const drawn = fc.sample(stemmed, { seed: count, numRuns: 2 * count });
  const distinct = new Set(drawn.map((parts) => parts.join('')));
  const patterns = [...distinct].slice(0, count).sort();
  assert.is(patterns.length, count);
  const table = new Table();
  for (const pattern of patterns) table.publish(pattern);
  const judges = patterns.map((pattern) => [pattern, oracle(pattern), compile(pattern)]);

  const random = new Random(1);
  const matched = new Set();
  for (let i = 0; i < 900; i++) {
    const text = stems[i % stems.length] + randomText(random, LETTERS, random.below(4));
    const expected = judges.filter(([, regExp]) => regExp.test(text)).map(([pattern]) => pattern);
    const byDfa = judges.filter(([, , dfa]) => matches(dfa, text)).map(([pattern]) => pattern);
    assert.equal(byDfa, expected, JSON.stringify(text));
    assert.equal(table.search(text), expected, JSON.stringify(text));
    for (const pattern of expected) matched.add(pattern);
  }
  assert.ok(matched.size > count / 2, `only ${matched.size} patterns were ever matched`);
}

test('500 overlapping patterns: automata and published blocks agree with RegExp', () => {
  assertAgreement('', 500);
});

test('they also agree where patterns branch around the longer prefixes', () => {
  for (const length of [6, 14, 30]) assertAgreement('x'.repeat(length), 50 + length);
});

test('a pattern of several blocks agrees with RegExp across their seams', () => {
  const random = new Random(2);
  const words = Array.from({ length: 20 }, () => randomText(random, ['a', 'b', 'é', '😀'], 9));
  const pattern = `(${words.join('|')})/[ab]{1,90}(/[ab]{1,40})*`;
  assert.ok(layoutOf(pattern).blocks.length > 2);
  const table = new Table();
  table.publish(pattern);
  const regExp = oracle(pattern);
  for (let length = 0; length <= 92; length++) {
    const word = words[length % words.length];
    const path = `/${randomText(random, ['a', 'b'], length)}`;
    for (const text of [word, word + path, `${word}/a${path}`, `b${word}/a`]) {
      assert.is(table.search(text).length === 1, regExp.test(text), text);
    }
  }
});

test('texts that end just before, at and after each prefix length are told apart', () => {
  const table = new Table();
  const texts = Array.from({ length: 35 }, (_, i) => '😀'.repeat(i + 1));
  for (const text of texts) table.publish(text);
  for (const text of texts) assert.equal(table.search(text), [text]);
  assert.equal(table.search(''), []);
});

test('of any soup of syntax, what both take means the same, and the rest is refused politely', () => {
  const random = new Random(3);
  const signs = [...'ab1()[]{},|*+?^$.-\\d'];
  const texts = ['', ...'ab1-,^d', 'aa', 'ab', 'ba', 'a1', 'aab'];
  let compared = 0;
  for (let i = 0; i < 6000; i++) {
    const pattern = randomText(random, signs, 1 + random.below(6));
    if (refusalOf(() => compile(pattern)) !== 'it was taken') continue;
    let regExp;
    try {
      regExp = oracle(pattern);
    } catch {
      // Only in escapes is Weft more lenient.
      assert.match(pattern, /\\[,-]/);
      continue;
    }
    const dfa = compile(pattern);
    for (const text of texts) assert.is(matches(dfa, text), regExp.test(text), pattern);
    compared++;
  }
  assert.ok(compared > 500);
});

/** Looks for a text that one state accepts and the other does not. */
function differ(dfa, first, second) {
  const cuts = dfa.flatMap(({ transitions }) => transitions.flatMap(({ set }) => set));
  const points = new Set(cuts.flatMap(([low, high]) => [low, high + 1]));
  const next = (state, point) => (state === undefined ? undefined : step(dfa, state, point));
  const pairs = new Map([['start', [first, second]]]);
  for (const [a, b] of pairs.values()) {
    if (Boolean(dfa[a]?.accepts) !== Boolean(dfa[b]?.accepts)) return true;
    for (const point of points) {
      const pair = [next(a, point), next(b, point)];
      pairs.set(pair.join(), pair);
    }
  }
  return false;
}

test('automata are minimal: no two states accept the same, and none is a dead end', () => {
  const isMinimal = (pattern) => {
    const dfa = compile(pattern);
    fc.pre(dfa.length < 25);
    const states = [...dfa.keys(), undefined];
    return states.every((a, i) => states.slice(i + 1).every((b) => differ(dfa, a, b)));
  };
  fc.assert(fc.property(anyPattern, isMinimal), { seed: 4, numRuns: 200 });
  assert.is(compile('(a|b)*a(a|b){3}').length, 16);
});

test('equal languages get equal keys, however they are spelled', () => {
  const respellings = fc.property(anyPattern, anyPattern, (p, q) => {
    assert.equal(keysOf(`${p}|${q}`), keysOf(`^${q}|${p}|${q}$`));
    assert.equal(keysOf(`(${p})+`), keysOf(`(${p})*(${p})`));
  });
  fc.assert(respellings, { seed: 5, numRuns: 60 });
  assert.equal(keysOf('a(ba)*'), keysOf('(ab)*a'));
  assert.not.equal(keysOf('a(ba)*'), keysOf('a(ba)+'));
});

test('publishers whose patterns end alike share blocks', () => {
  assert.equal(keysOf('printer/[0-9]+'), keysOf('scanner/\\d\\d*'));
  const ending = '([ab]*a[ab]{6})';
  const [mine, yours] = [keysOf(`x[0-9]/${ending}`), keysOf(`[yz]+-${ending}`)];
  assert.equal([mine.length, mine.filter((key) => yours.includes(key)).length], [2, 1]);
});

test('".*\\.example" is one small block under one prefix, and a run of letters is one edge', () => {
  const { entries, blocks } = layoutOf('.*\\.example');
  assert.equal([entries.length, entries[0].prefix, blocks.length], [1, [], 1]);
  assert.ok(blocks[0].data.length < 600);
  assert.is(layoutOf('[0-9]abcdefghijklmnop').blocks[0].states.length, 2);
});

const sparse = (count, from = 0x4e00) =>
  Array.from({ length: count }, (_, i) => String.fromCodePoint(from + 2 * i));

test('a malformed pattern is refused with the place and the cause', () => {
  const cases = {
    '': /is empty/,
    'a(b': /character 2 .*never closed/,
    'a)': /character 2 .*has no "\("/,
    '[a': /never closed/,
    '*.example': /character 1 .*nothing to repeat/,
    'a{3,2}': /larger count first/,
    'a{': /lone "\{"/,
    '[b-a]': /runs backwards/,
    '[\\d-z]': /cannot end in a class/,
    '(?=a)': /look-around/,
    '(a)\\1': /"\\1" is not supported/,
    'a\\': /ends in a backslash/,
    '\\u{110000}': /no such character/,
    'a^b': /only at its end/,
    'a[]': /matches nothing/,
  };
  for (const [pattern, reason] of Object.entries(cases)) {
    assert.match(
      refusalOf(() => patternType.parse(pattern)),
      reason,
    );
  }
});

test('a pattern past a limit is refused with that limit, and one at it is taken', () => {
  const nested = (depth) => `${'('.repeat(depth)}a${')'.repeat(depth)}`;
  const cases = [
    [`[${'a'.repeat(16_382)}]`, /was taken/],
    [`[${'a'.repeat(16_383)}]`, /longer than 16384/],
    [nested(64), /was taken/],
    [nested(65), /nested more than 64/],
    ['a{1000}', /was taken/],
    ['a{1001}', /1000 at most/],
    ['a{1,1001}', /1000 at most/],
    ['((a{1000}){1000}){1000}', /over 50000 parts/],
    ['(a{819}){5}', /was taken/],
    ['(a{512}){8}', /more than 4096 states/],
    ['.*a.{20}', /more than 4096 states/],
    ['(a?){1000}a{1000}', /too long to compile/],
    [`([${sparse(20).join('')}]{600})*`, /loop of states .* 56000 bytes/],
    [`[${sparse(12).join('')}]{1000}`, /was taken/],
  ];
  for (const [pattern, reason] of cases) {
    assert.match(
      refusalOf(() => patternType.parse(pattern)),
      reason,
      pattern.slice(0, 40),
    );
  }
});

test('an automaton that needs too many blocks is refused', () => {
  // Each state is a loop too heavy to share a block with the next.
  const set = sparse(4100, 0x100).map((letter) => codePointsOf(letter + letter));
  const chain = Array.from({ length: 33 }, (_, state) => ({
    accepts: true,
    transitions: [...(state < 32 ? [{ set: [[97, 97]], to: state + 1 }] : []), { set, to: state }],
  }));
  assert.match(
    refusalOf(() => layOut(chain, () => new Uint8Array(32))),
    /more than 32 blocks/,
  );
});

test('work is counted before it is done, so that no pattern outruns the count', () => {
  // Unfolded, this class would be 120 million numbers: more than an array can hold.
  const manyCopies = `(([${sparse(6000).join('')}]?){1000}){10}`;
  assert.match(
    refusalOf(() => compile(manyCopies)),
    /too long to compile/,
  );
  const nfaOf = (pattern) => runToEnd(toNfaInSteps(runToEnd(parseInSteps(pattern))));
  const edgesOf = (pattern) => nfaOf(pattern).states.flatMap(({ next }) => next);
  assert.equal(edgesOf(`a(${'|'.repeat(1000)})b`), edgesOf('a(|)b'));
});

test('a block that points outside itself, or is no block, is not read', () => {
  const blockOf = (edge) => encode([[true, [edge]]]);
  assert.ok(readBlock(blockOf([[97, 98], [], 0])));
  const unsound = [
    blockOf([[97, 98], [], 1]),
    blockOf([[97], [], 0]),
    blockOf([[97, 0x110000], [], 0]),
    blockOf([[97, 98], [], new Uint8Array(31)]),
    encode([]),
    new Uint8Array(0),
  ];
  for (const data of unsound) assert.is(readBlock(data), undefined);
});

function addressText(value, bits) {
  const digits = value.toString(16).padStart(bits / 4, '0');
  if (bits === 128) return digits.match(/.{4}/g).join(':');
  return Array.from(digits.match(/../g), (byte) => parseInt(byte, 16)).join('.');
}

const anyPort = fc.integer({ min: 0, max: 65_535 });
const anyRule = fc
  .record({
    bits: fc.constantFrom(32, 128),
    value: fc.bigInt({ min: 0n, max: (1n << 128n) - 1n }),
    length: fc.nat(128),
    ports: fc.array(fc.tuple(anyPort, anyPort), { maxLength: 2 }),
    isNegated: fc.boolean(),
  })
  .map(({ bits, value, length, ports, isNegated }) => {
    const prefix = length % (bits + 1);
    const size = 1n << BigInt(bits - prefix);
    const first = (BigInt.asUintN(bits, value) / size) * size;
    const ranges = ports.map((ends) => [Math.min(...ends), Math.max(...ends)]);
    const listed = ranges.map((ends) => ends.join('-')).join();
    const isListed = (port) => ranges.some(([low, high]) => low <= port && port <= high);
    return {
      text: `${addressText(first, bits)}/${prefix}${listed && `:${isNegated ? '!' : ''}${listed}`}`,
      allows: (to, port) =>
        to.bits === bits &&
        to.value / size === first / size &&
        (listed === '' || isListed(port) !== isNegated),
      addresses: [first - 1n, first, first + size / 3n, first + size - 1n, first + size].map(
        (near) => ({ bits, value: BigInt.asUintN(bits, near) }),
      ),
      ports: ranges.flatMap(([low, high]) => [low - 1, low, (low + high) >> 1, high, high + 1]),
    };
  });

test('policy patterns agree with direct checks of network and port, at every boundary', () => {
  const agrees = (rules) => {
    const isOpen = ({ allows, addresses, ports }) =>
      [0, ...ports].some((port) => allows(addresses[1], port & 0xffff));
    fc.pre(rules.every(isOpen));
    const pattern = policyPattern(rules.map(({ text }) => text));
    const dfa = compile(pattern);
    assert.not.match(pattern, '{1}');
    for (const to of rules.flatMap(({ addresses }) => addresses)) {
      for (const port of [0, 65_535, ...rules.flatMap(({ ports }) => ports)]) {
        const text = destinationText(addressText(to.value, to.bits), port & 0xffff);
        const isAllowed = rules.some(({ allows }) => allows(to, port & 0xffff));
        assert.is(matches(dfa, text), isAllowed, text);
      }
    }
  };
  const anyPolicy = fc.array(anyRule, { minLength: 1, maxLength: 3 });
  fc.assert(fc.property(anyPolicy, agrees), { seed: 6, numRuns: 150 });
});

test('the short forms of a rule', () => {
  const allows = (rule, address, port) =>
    matches(compile(policyPattern([rule])), destinationText(address, port));
  for (const address of ['192.0.2.1', '2001:db8::1']) {
    assert.equal([allows(':!25', address, 25), allows(':!25', address, 26)], [false, true]);
  }
  assert.is(policyPattern(['192.0.2.1:443']), 'exit/v4/c0000201/01bb');
  assert.is(policyPattern(['[2001:db8::1]:443']), destinationText('2001:db8::1', 443));
  assert.is(policyPattern(['2001:db8::1']), policyPattern(['2001:db8::1/128:*']));
  assert.is(policyPattern(['198.51.100.0/24']), 'exit/v4/c63364[0-9a-f]{2}/[0-9a-f]{4}');
});

test('a faulty rule or destination is refused with the cause', () => {
  const cases = [
    [() => policyPattern([]), /needs a rule/],
    [() => policyPattern(['']), /is not NETWORK/],
    [() => policyPattern(['example.org:80']), /is not NETWORK/],
    [() => policyPattern(['fe80::%br-lan/64']), /is not NETWORK/],
    [() => policyPattern(['192.0.2.0/33']), /only 32 bits/],
    [() => policyPattern(['192.0.2.1/24']), /bits set beyond/],
    [() => policyPattern([':443-80']), /rising range/],
    [() => policyPattern([':65536']), /not a port/],
    [() => policyPattern([':!0-65535']), /allows no port/],
    [() => destinationText('fe80::1%br-lan', 80), /not an IP address/],
    [() => destinationText('192.0.2.1', 65_536), /not a port/],
  ];
  for (const [work, reason] of cases) assert.match(refusalOf(work), reason);
});

test.run();
