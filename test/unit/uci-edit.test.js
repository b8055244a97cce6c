import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { UsageError } from '../../core/util/errors.ts';
import * as reading from '../../core/config/uci/index.ts';
import * as editing from '../../core/index.ts';

const uci = { ...reading, ...editing };

const onFirstSection =
  (edit) =>
  (...args) =>
  (file) =>
    edit(file, file.sections[0], ...args);

const set = onFirstSection(uci.setOption);
const addItem = onFirstSection(uci.addListItem);
const deleteItem = onFirstSection(uci.deleteListItem);
const unset = onFirstSection(uci.deleteOption);
const add = (type, name, options) => (file) => uci.addSection(file, type, name, options);
const remove = (selector) => (file) => uci.deleteSection(file, uci.findSection(file, selector));

const EDITS = {
  'setting keeps spacing and comments': [
    '# top\nconfig t\n  o  a   1\t# why\n\n# end',
    set('a', "it's"),
    "# top\nconfig t\n  o  a   'it'\\''s'\t# why\n\n# end",
  ],
  'a new option matches indentation and CRLF': [
    'config t\r\n  option a 1\r\n\r\n# next\r\nconfig u\r\n',
    set('b', '2'),
    "config t\r\n  option a 1\r\n  option b '2'\r\n\r\n# next\r\nconfig u\r\n",
  ],
  'a missing final newline is supplied': ['config t', set('a', '1'), "config t\n\toption a '1'\n"],
  'an option defined twice is left defined once': [
    'config t n\noption a 1 # one\nconfig u\nconfig t n\nlist a 2 # two\n',
    set('a', '3'),
    "config t n\noption a '3' # one\nconfig u\nconfig t n\n# two\n",
  ],
  'a multi-line value is replaced whole': [
    "config t\noption a 'x\n# y' # why\n",
    set('a', 'z'),
    "config t\noption a 'z' # why\n",
  ],
  'statements that share a line get one each': [
    "config t 'n'; option a '1'; option b '2' # why\n",
    set('a', '3'),
    "config t 'n'\n\toption a '3'\n\toption b '2' # why\n",
  ],
  'text lost to a semicolon stays lost': [
    'config t\noption a x;option b 2\n',
    set('a', 'y'),
    "config t\noption a 'y'#;option b 2\n",
  ],
  'list items keep their own comments': [
    'config t\nlist l a # A\nlist l b # B\nlist l c # C\n',
    set('l', ['x', 'a', 'c', 'y']),
    "config t\nlist l 'x'\nlist l a # A\n# B\nlist l c # C\nlist l 'y'\n",
  ],
  'an empty list leaves no option': ['config t\nlist l a\n', set('l', []), 'config t\n'],
  'a new item follows the others': [
    'config t\nlist l a\noption b 1\n',
    addItem('l', ''),
    "config t\nlist l a\nlist l ''\noption b 1\n",
  ],
  'deleting an item deletes every copy': [
    'config t\nlist l a # A\nlist l b # B\nlist l a\n',
    deleteItem('l', 'a'),
    'config t\nlist l b # B\n',
  ],
  'deleting an item revives nothing and leaves a list': [
    'config t\nlist l old\noption l a\nlist l b\n',
    deleteItem('l', 'b'),
    "config t\nlist l 'a'\n",
  ],
  'deleting an absent item changes nothing': [
    'config t\noption l a',
    deleteItem('l', 'b'),
    'config t\noption l a',
  ],
  'deleting an option deletes every definition': [
    'config a\noption a 1\noption b 2\noption a 3 # why\n',
    unset('a'),
    'config a\noption b 2\n',
  ],
  'a section is added to an empty file': [
    '',
    add('t', 'n', Object.entries({ a: '1', l: ['x', 'y'] })),
    "config t 'n'\n\toption a '1'\n\tlist l 'x'\n\tlist l 'y'\n",
  ],
  'a final backslash does not swallow a new section': [
    'config t\noption a 1\\\n',
    add('u', null),
    'config t\noption a 1\n\nconfig u\n',
  ],
  'a final semicolon does not meet a newline': [
    "config t 'n';",
    add('u#', null),
    "config t 'n'\n\nconfig 'u#'\n",
  ],
  'a final escaped CR does not become a continuation': [
    'config t\noption a 1\\\r',
    add('u', null),
    "config t\noption a 1\\\r''\n\nconfig u\n",
  ],
  "deleting a section keeps its neighbours' comments": [
    'config t a\n# of a\n\nconfig t b # B\n# inside\noption x 1 # X\n\n# of c\nconfig t c\n',
    remove('b'),
    'config t a\n# of a\n\n# of c\nconfig t c\n',
  ],
  'deleting a repeated section deletes every part': [
    'config t a\noption x 1\n\nconfig t b\n\nconfig t a\noption y 2\n',
    remove('a'),
    'config t b\n',
  ],
  'deleting a section that shares a line': [
    "config t 'a'; option x '1'; config t 'b' # of b\n",
    remove('a'),
    "config t 'b' # of b\n",
  ],
};

for (const [name, [before, edit, after]] of Object.entries(EDITS)) {
  test(name, () => assert.is(edit(uci.parseUci(before)).text, after));
}

test('refuses what UCI cannot hold, with the remedy', () => {
  const file = uci.parseUci('config t n\n');
  for (const [edit, remedy] of [
    [set('listen-port', '1'), /option name\. Use only/],
    [set('a\n', '1'), /option name\. Use only/],
    [set('a', ''), /Delete the option instead/],
    [set('a', ['x\0']), /NUL byte\. Remove it/],
    [addItem('a', '\udc80'), /as UTF-8/],
    [add('a b', null), /section type\. Use only/],
    [add('t', ''), /section name\. Use only/],
    [add('u', 'n'), /Choose another name/],
    [add('t', null, [['a', '']]), /Delete the option instead/],
    [set('a', 'x'.repeat(uci.MAX_UCI_BYTES)), /at most/],
  ]) {
    const isExpected = (error) => error instanceof UsageError && remedy.test(error.message);
    assert.throws(() => edit(file), isExpected, String(remedy));
  }
});

test('refuses a section from before an edit', () => {
  const file = uci.parseUci('config t n\n');
  const edited = set('a', '1')(file);
  assert.throws(() => uci.deleteSection(edited, file.sections[0]), /another version/);
});

test('any value reads back, and nothing else changes', () => {
  const unit = fc.constantFrom(...'\'"\\#;$ \t\r\nxé📡');
  const text = fc.string({ unit, minLength: 1 });
  const value = fc.oneof(text, fc.array(text, { minLength: 1, maxLength: 3 }));
  const statement = fc.constantFrom(
    'option a 1\n',
    'option a\n',
    'list a x;y\r\n',
    "list b 'x\ny' # why\n",
    "option b '2'; ",
    "list a '3'; ",
    'config u\n',
    'config t n\n',
  );
  const property = fc.property(fc.array(statement), value, (statements, newValue) => {
    const file = uci.parseUci(`config t n\n${statements.join('')}`);
    const expected = uci.dumpUci(file);
    expected.sections[0].options.a = newValue;
    const edited = uci.readUci(uci.encodeUci(set('a', newValue)(file)));
    assert.equal(uci.dumpUci(edited), expected);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test.run();
