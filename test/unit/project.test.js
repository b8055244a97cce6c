import { readFileSync, readdirSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, normalize } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { referencePage } from '../../tools/build/reference.ts';
import { COMMAND_TABLE } from '../../tools/daemon/command-table.ts';
import { MANIFESTS } from '../../tools/plugins.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

function importsOf(file, text) {
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest);
  const typeOnly = source.statements
    .filter((statement) => statement.isTypeOnly || statement.importClause?.isTypeOnly)
    .map((statement) => statement.moduleSpecifier?.pos);
  return ts.preProcessFile(text, true, true).importedFiles.map(({ fileName, pos }) => ({
    target: fileName.startsWith('.') ? normalize(join(dirname(file), fileName)) : fileName,
    isTypeOnly: typeOnly.some((start) => Math.abs(start - pos) <= 1),
  }));
}

function isAllowed(file, { target, isTypeOnly }, manifests) {
  const [layer, folder] = file.split('/');
  const [targetLayer, targetFolder] = target.split('/');
  const isOnNode = layer === 'targets' || layer === 'firmware';
  if (target.startsWith('node:')) return isOnNode;
  if (!['core', 'plugins', 'targets', 'firmware', 'tools', 'test'].includes(targetLayer)) {
    return isOnNode || !isBuiltin(target);
  }
  if (layer === 'core') return targetLayer === 'core';
  if (layer === 'firmware') return targetLayer === layer || targetLayer === 'targets';
  if (target === 'core/index.ts') return true;
  if (layer !== targetLayer) return false;
  if (layer === 'targets' || folder === targetFolder) return true;
  const manifestOf = (name) => manifests.find((manifest) => manifest.name === name);
  return (
    isTypeOnly &&
    [...(manifestOf(folder).requires ?? []), ...(manifestOf(folder).wants ?? [])].some((name) =>
      manifestOf(targetFolder).provides?.includes(name),
    )
  );
}

const violations = (file, text, manifests = MANIFESTS) =>
  importsOf(file, text)
    .filter((imported) => !isAllowed(file, imported, manifests))
    .map(({ target }) => `${file} imports ${target}`);

test('each layer imports only what it may', () => {
  const files = ['core', 'plugins', 'targets', 'firmware']
    .flatMap((layer) =>
      readdirSync(join(ROOT, layer), { recursive: true }).map((file) => join(layer, file)),
    )
    .filter((file) => file.endsWith('.ts'));
  assert.ok(files.length > 50);
  assert.equal(
    files.flatMap((file) => violations(file, readFileSync(join(ROOT, file), 'utf8'))),
    [],
  );
});

test('the layer check catches what it should', () => {
  const manifests = [
    { name: 'a', requires: ['s'] },
    { name: 'b', provides: ['s'] },
  ];
  const count = (file, text) => violations(file, text, manifests).length;
  assert.is(
    count('core/x.ts', "import 'node:fs'; import 'fs'; import '../plugins/a/index.ts';"),
    3,
  );
  assert.is(
    count(
      'plugins/a/x.ts',
      "import { x } from '../../core/node.ts'; import { y } from '../b/y.ts';",
    ),
    2,
  );
  assert.is(count('plugins/a/x.ts', "import type { Y } from '../b/y.ts';"), 0);
  assert.is(count('plugins/b/x.ts', "import type { Y } from '../a/y.ts';"), 1);
  assert.is(count('targets/linux/x.ts', "await import('../../tools/y.ts');"), 1);
  assert.is(count('firmware/x.ts', "import '../tools/y.ts'; import '../targets/y.ts';"), 1);
});

test('docs/reference.md is what the declarations give (`npm run reference` writes it)', async () => {
  assert.fixture(readFileSync(join(ROOT, 'docs/reference.md'), 'utf8'), await referencePage());
});

test("the client's table has every plugin's commands, each under its own name", () => {
  for (const [name, command] of Object.entries(COMMAND_TABLE)) assert.is(command.name, name);
  for (const command of MANIFESTS.flatMap(({ commands = [] }) => commands)) {
    assert.is(COMMAND_TABLE[command.name], command, command.name);
  }
});

test.run();
