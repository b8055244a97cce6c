/** The QuickJS build's part of Node's library, held against Node itself. */
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { ROOT, inLab } from '../support/lab.js';
import { runCases } from '../support/library-cases.js';

test(
  'paths, encodings, URLs, arguments, timers, files, programs and sockets behave as on Node',
  inLab(async (lab) => {
    const build = [join(ROOT, 'tools/build-static.ts'), 'x86_64', 'test/support/library-main.js'];
    const program = (await lab.loopback.output(process.execPath, '--import=tsx', ...build)).trim();
    const newFolder = () => mkdtempSync(join(lab.folder, 'files-'));
    const onQuickJs = JSON.parse(await lab.loopback.output(program, newFolder()));
    const onNode = JSON.parse(await runCases(newFolder()));
    assert.is(onNode.sockets[0], true);
    for (const [name, outcomes] of Object.entries(onNode)) {
      outcomes.forEach((outcome, i) => assert.equal(onQuickJs[name][i], outcome, `${name} ${i}`));
      assert.is(onQuickJs[name].length, outcomes.length, name);
    }
  }),
);

test.run();
