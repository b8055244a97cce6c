/** The quick path must never reach another socket than the whole program would. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { NODE_OPTIONS } from '../../core/index.ts';
import { quickControlSocket } from '../../tools/weft/cli/quick-socket.ts';
import { initialConfig } from '../../tools/weft/commands/node.ts';
import { DEFAULT_SOCKET } from '../../tools/weft/daemon/control-protocol.ts';
import { ConfigReader } from '../../tools/weft/files/config-reader.ts';

const LINES = [
  "config node 'node'",
  'config node',
  "config peer 'node'",
  "config peer 'other'",
  "\toption control_socket 'a.sock'",
  'option control_socket /run/b.sock',
  "option control_socket ''",
  "list control_socket 'c'",
  'option control_"socket" d',
  '# option control_socket e \\',
  "option note 'an open quote",
  'option note continued\\',
  'option note x; config peer',
  'option too many words',
  'package weft',
];

const folder = mkdtempSync(join(tmpdir(), 'weft-test-'));
const path = join(folder, 'weft');
test.after(() => rmSync(folder, { recursive: true }));

test('it reads the config that `weft init` writes', () => {
  writeFileSync(path, initialConfig(path));
  assert.is(quickControlSocket(path), join(folder, 'weft.sock'));
  assert.is(DEFAULT_SOCKET, NODE_OPTIONS.control_socket.defaults[0]);
});

test('it leaves a missing file and a folder to the whole program', () => {
  assert.is(quickControlSocket(join(folder, 'missing')), undefined);
  assert.is(quickControlSocket(folder), undefined);
});

test('it agrees with the UCI parser or declines, on every file of three of these lines', () => {
  const texts = LINES.flatMap((a) => LINES.flatMap((b) => LINES.map((c) => `${a}\n${b}\n${c}\n`)));
  let answered = 0;
  for (const text of texts) {
    writeFileSync(path, text);
    const socket = quickControlSocket(path);
    if (socket === undefined) continue;
    assert.is(socket, new ConfigReader(path).controlSocket(), text);
    answered++;
  }
  assert.ok(answered > 50);
});

test.run();
