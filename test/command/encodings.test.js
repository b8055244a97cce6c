/** Files as editors save them: the same result in UTF-16, and a clear error in a code page. */
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { WEFT, inLab, json, onLoopback, onNode, weftSync } from '../support/lab.js';

const utf16 = (text) => Buffer.from(text, 'utf16le');
const ENCODINGS = [
  (text) => `\ufeff${text}`,
  (text) => utf16(`\ufeff${text}`),
  (text) => utf16(text).swap16(),
];

onNode(test)(
  "a plugin's manifest and sources build the same from UTF-16, and never garbled",
  inLab((lab) => {
    const [folder, out] = ['menu', 'out'].map((name) => join(lab.folder, name));
    weftSync('plugin', 'new', folder);
    const manifest = JSON.stringify({ name: 'menu', api: 1, summary: 'Café' }, null, 2);
    const source = "// Küche\nexport default () => 'café';\n";
    const build = (manifestBytes, sourceBytes) => {
      writeFileSync(join(folder, 'manifest.json'), manifestBytes);
      writeFileSync(join(folder, 'index.ts'), sourceBytes);
      const { status, stderr } = weftSync('plugin', 'build', folder, '--out', out);
      return status === 0 ? readFileSync(out, 'utf8') : stderr.replace(/\s+/g, ' ');
    };
    const expected = build(manifest, source);
    assert.match(expected, 'Café');
    for (const encode of ENCODINGS) assert.is(build(encode(manifest), encode(source)), expected);

    const latin1 = (text) => Buffer.from(text, 'latin1');
    assert.match(build(latin1(manifest), source), /manifest.json: line 4: .*Save it as UTF-8/);
    assert.match(build(manifest, latin1(source)), /index.ts: line 1: .*Save it as UTF-8/);
    assert.match(build(manifest, latin1(source.replace('é', 'e'))), /^{"format":1.*cafe/);
  }),
);

test(
  'a key and an invitation are read from UTF-16',
  inLab(async (lab) => {
    const [host, guest] = await onLoopback(lab, 2);
    const { invitation } = await json(host, 'invite');
    const keyFile = join(guest.folder, 'key');
    const key = readFileSync(keyFile, 'utf8').trim();
    for (const encode of ENCODINGS) {
      writeFileSync(keyFile, encode(key));
      const args = [...WEFT.slice(1), '--config', guest.config, 'join', '-'];
      const { stdout } = spawnSync(WEFT[0], args, { input: encode(`${invitation}\r\n`) });
      assert.match(String(stdout), `Saved ${host.address}`);
    }
    assert.is((await json(guest, 'id')).address, guest.address);
  }),
);

test.run();
