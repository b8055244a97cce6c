/** What the manual points at exists. */
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { ROOT } from '../support/lab.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const PAGES = readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`);
const FOLDERS = 'core|plugins|targets|tools|firmware|examples|test';

const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('each link leads to a page and a heading, and each named file exists', () => {
  for (const page of ['README.md', 'CONTRIBUTING.md', ...PAGES]) {
    for (const [link, file, anchor] of read(page).matchAll(/\]\(([\w./-]*)(?:#([\w-]+))?\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      assert.ok(existsSync(join(ROOT, target)), `${page}: ${link}`);
      if (anchor) assert.ok(anchorsOf(target).includes(anchor), `${page}: ${link}`);
    }
    for (const [, path] of read(page).matchAll(new RegExp(`\`((?:${FOLDERS})/[\\w./-]+)\``, 'g'))) {
      assert.ok(existsSync(join(ROOT, path)), `${page}: ${path}`);
    }
  }
});

test('the README lists every page', () => {
  for (const page of PAGES) assert.match(read('README.md'), `](${page})`);
});

test('each fault names a test', () => {
  const named = [...read('docs/faults.md').matchAll(/\| `(\w+\/[\w-]+)`: (.*?) +\|$/gm)];
  assert.ok(named.length > 20);
  for (const [, file, part] of named) {
    assert.ok(read(`test/${file}.test.js`).includes(part), `${file}: ${part}`);
  }
});

test.run();
