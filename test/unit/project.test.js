import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { referencePage } from '../../tools/reference.ts';
import { COMMAND_TABLE } from '../../tools/weft/daemon/command-table.ts';
import { MANIFESTS } from '../../tools/weft/bundle/plugins.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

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
