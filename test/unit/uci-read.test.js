import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { UsageError } from '../../core/util/errors.ts';
import * as reading from '../../core/config/uci/index.ts';
import { didYouMean } from '../../core/util/suggest.ts';
import * as editing from '../../core/index.ts';

const uci = { ...reading, ...editing };

const CASES = JSON.parse(readFileSync(new URL('../fixtures/uci-cases.json', import.meta.url)));
const HEADER = "config node 'main'\n";

const read = (input) => uci.readUci(Buffer.from(input));
const valueOf = (file, name) => file.sections[0].options.get(name)?.value;

function errorOf(input) {
  try {
    read(input);
  } catch (error) {
    assert.instance(error, uci.UciError);
    assert.instance(error, UsageError);
    return error;
  }
  assert.unreachable('the input was accepted');
}

for (const { name, input, ok, ...expected } of CASES) {
  if (input.startsWith('\ufeff')) continue;
  test(`agrees with uci on ${name}`, () => {
    if (ok) {
      const file = read(input);
      assert.is(JSON.stringify(uci.dumpUci(file).sections), JSON.stringify(expected.sections));
      assert.is(`package mesh\n${uci.formatUci(file)}`, expected.export);
    } else {
      const { reason, line } = errorOf(input);
      assert.equal([reason, line], [expected.error, expected.line]);
    }
  });
}

test('knows the line of each section, option and item', () => {
  const text = "\nconfig a\n option x 'two\nlines'\n option l 1\n\n list l 2\n option x 3";
  const [section] = uci.parseUci(text).sections;
  assert.is(section.line, 2);
  assert.equal(section.options.get('l'), { value: ['1', '2'], line: 5, itemLines: [5, 7] });
  assert.is(section.options.get('x').line, 8);
});

test('names the true line when the last has no newline, where uci is one short', () => {
  const { reason, line } = errorOf(`${HEADER}list`);
  assert.equal([reason, line], ['option without name', 2]);
});

for (const [statement, hint] of [
  ['option key ‘hunter2 hunter2’', /Curly quotes/],
  ["option key 'hunter2’\n", /opened on line 2 .* Curly quotes/],
  ["option key 'hunter2’\noption b 'x y'", /missing on line 2\? Curly quotes/],
  ["option key 'hunter2’s' hunter2", /Put quotes round/],
  ['config peer “hunter2”', /Curly quotes/],
  ['option\u00a0key hunter2', /no-break space \(U\+00A0\)/],
  ["option key\u00a0'hunter2'", /no-break space/],
  ["option key 'hunter2' \u200b", /invisible space \(U\+200B\)/],
  ["option key 'hunter2\noption b '2'\n\n", /opened on line 3 .* missing on line 2/],
  ["config peer 'hunter2\noption b '2", /missing on line 2/],
  ['optoin key hunter2', /Did you mean "option"\?$/],
  ['Config hunter2', /Did you mean "config"\?$/],
  ["option key 'a';hunter2", /A line starts with .*"list"\.$/],
  ["option key 'hunter2';", /Remove the ";"/],
  ['option key=hunter2', /only the letters/],
  ['option key = hunter2', /Leave out the "="/],
  ['option key \\\n  hunter2', /Do not indent/],
  ['list key hunter2 hunter2', /each item/],
  ['// hunter2', /starts with "#"/],
  ['option key hunter2\roption b 2', /carriage return/],
  ['# note\roption key hunter2', /carriage return/],
  ['option key hunter2\0', /NUL/],
]) {
  test(`explains ${JSON.stringify(statement)} without quoting it`, () => {
    const { message } = errorOf(`${HEADER}${statement}\n`);
    assert.match(message, hint);
    assert.not.match(message, 'hunter2');
  });
}

for (const [value, warning] of [
  ['hunter2#hunter2', /ignored from the unquoted "#"/],
  ['hunter2;hunter2', /ignored from the unquoted ";"/],
  ['#hunter2', /has no value/],
  ['‘hunter2’', /includes its curly quotes/],
  ["'hunter2'\u00a0", /no-break space/],
  ["'hunter2\u200b'", /invisible space/],
]) {
  test(`warns of ${JSON.stringify(value)} without quoting it`, () => {
    const { warnings } = read(`${HEADER}option key ${value}\n`);
    assert.is(warnings.length, 1);
    assert.is(warnings[0].line, 2);
    assert.match(warnings[0].message, warning);
    assert.not.match(warnings[0].message, 'hunter2');
  });
}

test('does not warn where nothing is lost', () => {
  for (const value of ["'a#b;c'", "'a'#note", 'a # note', 'a;', 'a; # note', 'Ana’s', "'‘a’'"]) {
    assert.equal(read(`${HEADER}option key ${value}\n`).warnings, [], value);
  }
});

const SAMPLE = `# 屋根\r\n${HEADER}option label 'Küche 📡'\n`;
const utf16 = (text) => Buffer.from(text, 'utf16le');

for (const [name, bytes] of Object.entries({
  'UTF-8 with a mark': Buffer.from(`\ufeff${SAMPLE}`),
  'UTF-16LE': utf16(SAMPLE),
  'UTF-16BE': utf16(SAMPLE).swap16(),
  'UTF-16LE with a mark': utf16(`\ufeff${SAMPLE}`),
  'UTF-16BE with a mark': utf16(`\ufeff${SAMPLE}`).swap16(),
})) {
  test(`reads ${name} with a warning, and writes plain UTF-8`, () => {
    const file = uci.readUci(bytes);
    assert.is(valueOf(file, 'label'), 'Küche 📡');
    assert.match(file.warnings[0].message, "OpenWrt's own uci would not");
    assert.equal(Buffer.from(uci.encodeUci(file)), Buffer.from(SAMPLE));
  });
}

test('rejects damaged UTF-16, and does not take a stray NUL for UTF-16', () => {
  assert.is(errorOf(utf16(SAMPLE).subarray(0, -1)).reason, 'damaged UTF-16');
  assert.is(errorOf(utf16(`${HEADER}# \udc80\n`)).line, 2);
  assert.is(errorOf(`#\0 x\n${HEADER}`).reason, 'NUL byte');
});

test('rejects a value that is not UTF-8, naming the line of the byte', () => {
  for (const bytes of ['\xfc', '\xc0\xaf', '\xed\xa0\x80', '\xf4\x90\x80\x80', '\xe2\x82']) {
    const { reason, line } = errorOf(Buffer.from(`${HEADER}option a 'x\n${bytes}\n'\n`, 'latin1'));
    assert.equal([reason, line], ['invalid UTF-8', 3]);
  }
});

test('any bytes in a comment survive an edit', () => {
  const byte = fc.oneof(fc.integer({ min: 0x20, max: 0xff }), fc.integer({ min: 0x80, max: 0xbf }));
  const property = fc.property(fc.array(byte, { maxLength: 40, size: 'max' }), (comment) => {
    const bytesWith = (value) =>
      Buffer.from([...Buffer.from(`${HEADER}option a '${value}' #`), ...comment, 0x0a]);
    const file = read(bytesWith('1'));
    const edited = uci.setOption(file, file.sections[0], 'a', '2');
    assert.equal(Buffer.from(uci.encodeUci(edited)), bytesWith('2'));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('limits the size in bytes', () => {
  assert.equal(read('#'.repeat(uci.MAX_UCI_BYTES)).sections, []);
  assert.is(errorOf('#'.repeat(uci.MAX_UCI_BYTES + 1)).reason, 'file too large');
  assert.throws(() => uci.parseUci(`#${'é'.repeat(uci.MAX_UCI_BYTES / 2)}`), /too large/);
});

test('finds sections by name and by index', () => {
  const file = uci.parseUci('config peer\nconfig node main\nconfig peer b\nconfig peer\n');
  const selectors = file.sections.map((section) => uci.selectorOf(file, section));
  assert.equal(selectors, ['@peer[0]', 'main', 'b', '@peer[2]']);

  const lineOf = (selector) => uci.findSection(file, selector)?.line;
  assert.equal(selectors.map(lineOf), [1, 2, 3, 4]);
  assert.equal(['@peer[-1]', '@peer[1]', '@[1]'].map(lineOf), [4, 3, 2]);
  for (const selector of ['@peer[3]', '@peer[-4]', '@peer', 'peer', '']) {
    assert.is(lineOf(selector), undefined, selector);
  }
});

test('suggests the closest candidate, and none that is far', () => {
  const candidates = ['port', 'post_up', 'public_key', 'private_key'];
  assert.is(didYouMean('prot', candidates), ' Did you mean "port"?');
  assert.is(didYouMean('PrivateKey', candidates), ' Did you mean "private_key"?');
  assert.is(didYouMean('pub', candidates), ' Did you mean "public_key"?');
  assert.is(didYouMean('mtu', candidates), '');
  assert.is(didYouMean('a'.repeat(2000), ['a'.repeat(2001)]), '');
  assert.is(didYouMean('', candidates), '');
});

test.run();
