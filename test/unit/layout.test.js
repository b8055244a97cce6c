/** Holds the tree to the table in docs/architecture.md. */
import { readFileSync, readdirSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { basename, dirname, join, normalize } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { MANIFESTS } from '../../tools/weft/bundle/plugins.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const ENTRY = 'core/index.ts';
const ANY_BUILTIN = 'node:';
/** Both engines have a part of these. */
const COMMON_BUILTINS = ['child_process', 'crypto', 'dns/promises', 'fs', 'net', 'os', 'path'].map(
  (name) => `node:${name}`,
);

/**
 * By folder, what its files may import besides each other and npm's libraries. The longest folder
 * that holds a file applies. A path that follows "type " may give only types.
 */
const MAY_IMPORT = {
  'core/util/': ['package.json'],
  'core/platform/': ['core/util/'],
  'core/kernel/': ['core/util/', 'core/platform/storage.ts', 'type core/platform/pipe.ts'],
  'core/config/': ['core/util/', 'type core/kernel/'],
  'core/net/': ['core/util/', 'core/platform/', 'core/kernel/'],
  'core/node/': ['core/util/', 'core/platform/', 'core/kernel/', 'core/config/', 'core/net/'],
  [ENTRY]: ['core/'],
  'plugins/common/': [ENTRY],
  'targets/linux/': [ENTRY, ...COMMON_BUILTINS],
  'targets/quickjs/': [ENTRY, 'targets/linux/', ...COMMON_BUILTINS, 'type node:stream'],
  'targets/node/': [ENTRY, 'targets/linux/', ANY_BUILTIN],
  'targets/sim/': [ENTRY, 'targets/linux/', 'targets/node/', ANY_BUILTIN],
  'targets/builds.ts': [],
  'firmware/': ['targets/', ANY_BUILTIN],
  'tools/weft/': ['core/', 'plugins/', 'targets/', 'firmware/', ANY_BUILTIN],
  'tools/': ['core/', 'plugins/', 'targets/', 'firmware/', 'package.json', ANY_BUILTIN],
  'examples/': [],
};

/** A plugin may also have the types of the services that it requires or wants. */
function pluginRules(manifests) {
  const rules = manifests.map(({ name, requires = [], wants = [] }) => {
    const providers = manifests.filter(({ provides = [] }) =>
      provides.some((service) => [...requires, ...wants].includes(service)),
    );
    const types = providers.map((provider) => `type plugins/${provider.name}/`);
    return [`plugins/${name}/`, [ENTRY, 'plugins/common/', ...types]];
  });
  return Object.fromEntries(rules);
}

function importsOf(file, text) {
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest);
  const typeOnly = source.statements
    .filter((statement) => statement.isTypeOnly || statement.importClause?.isTypeOnly)
    .map((statement) => statement.moduleSpecifier?.pos);
  return ts.preProcessFile(text, true, true).importedFiles.map(({ fileName, pos }) => ({
    target: resolve(file, fileName),
    isLibrary: !fileName.startsWith('.') && !isBuiltin(fileName),
    isTypeOnly: typeOnly.some((start) => Math.abs(start - pos) <= 1),
  }));
}

function resolve(file, specifier) {
  if (specifier.startsWith('.')) return normalize(join(dirname(file), specifier));
  return isBuiltin(specifier) ? specifier.replace(/^(node:)?/, 'node:') : specifier;
}

const isIn = (path, place) => (/[/:]$/.test(place) ? path.startsWith(place) : path === place);

function violations(file, text, manifests = MANIFESTS) {
  const rules = { ...MAY_IMPORT, ...pluginRules(manifests) };
  const [folder] = Object.keys(rules)
    .filter((one) => isIn(file, one))
    .sort((a, b) => b.length - a.length);
  if (!folder) return [`${file} is in no folder of the table`];
  const isAllowed = ({ target, isLibrary, isTypeOnly }) =>
    isLibrary ||
    [folder, ...rules[folder]].some((rule) =>
      isIn(target, isTypeOnly ? rule.replace(/^type /, '') : rule),
    );
  return importsOf(file, text)
    .filter((imported) => !isAllowed(imported))
    .map(({ target }) => `${file} imports ${target}`);
}

/** `sources` has each file's text. Gives the imports between folders that lie on a circle. */
function circles(sources) {
  const edges = new Map();
  for (const [file, text] of sources) {
    const targets = importsOf(file, text).filter(({ target }) => sources.has(target));
    const folders = edges.get(dirname(file)) ?? new Set();
    targets.forEach(({ target }) => folders.add(dirname(target)));
    folders.delete(dirname(file));
    edges.set(dirname(file), folders);
  }
  const reaches = (from, to) => {
    const reached = new Set([from]);
    for (const folder of reached) edges.get(folder).forEach((next) => reached.add(next));
    return reached.has(to);
  };
  return [...edges].flatMap(([from, folders]) =>
    [...folders].filter((to) => reaches(to, from)).map((to) => `${from} -> ${to}`),
  );
}

function read(folders, pattern) {
  const files = folders.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((file) => join(folder, file)),
  );
  const wanted = files.filter((file) => pattern.test(file));
  return new Map(wanted.map((file) => [file, readFileSync(join(ROOT, file), 'utf8')]));
}

const SOURCES = read(['core', 'plugins', 'targets', 'firmware', 'tools', 'examples'], /\.[jt]s$/);

test('each folder imports only what it may', () => {
  assert.ok(SOURCES.size > 300);
  assert.equal(
    [...SOURCES].flatMap(([file, text]) => violations(file, text)),
    [],
  );
});

test('no folders import each other in a circle', () => {
  assert.equal(circles(SOURCES), []);
});

test("the C code names an engine's API only in its binding", () => {
  const foldersWith = (pattern) => {
    const files = [...read(['targets/native'], /\.[ch]$/)].filter(([, text]) => pattern.test(text));
    return [...new Set(files.map(([file]) => basename(dirname(file))))].sort();
  };
  assert.equal(foldersWith(/\b(napi_|NAPI_|uv_|node_api)/), ['node']);
  assert.equal(foldersWith(/\bJS_|\bJSValue/), ['bytecode', 'quickjs']);
});

test('the checks catch what they should', () => {
  const manifests = [
    { name: 'a', requires: ['s'] },
    { name: 'b', provides: ['s'] },
  ];
  const refused = [
    ['core/util/x.ts', "import 'fs';"],
    ['core/kernel/x.ts', "import type { Packet } from '../platform/packet.ts';"],
    ['core/config/x.ts', "import { Scope } from '../kernel/scope.ts';"],
    ['core/net/link/x.ts', "import type { UciFile } from '../../config/uci/index.ts';"],
    ['core/toolkit/x.ts', ''],
    ['plugins/a/x.ts', "import { x } from '../../core/node/node.ts';"],
    ['plugins/a/x.ts', "import { y } from '../b/y.ts';"],
    ['plugins/b/x.ts', "import type { Y } from '../a/y.ts';"],
    ['plugins/common/x.ts', "import type { Y } from '../a/y.ts';"],
    ['targets/linux/x.ts', "await import('node:dgram');"],
    ['firmware/x.ts', "import '../tools/y.ts';"],
    ['tools/weft/x.ts', "import '../bench/main.ts';"],
  ];
  for (const [file, text] of refused) assert.is(violations(file, text, manifests).length, 1, file);
  assert.equal(violations('plugins/a/x.ts', "import type { Y } from '../b/y.ts';", manifests), []);

  const tangled = {
    'a/x.ts': "import '../b/x.ts';",
    'b/x.ts': '',
    'b/y.ts': "import '../a/x.ts';",
  };
  assert.equal(circles(new Map(Object.entries(tangled))), ['a -> b', 'b -> a']);
});

test.run();
