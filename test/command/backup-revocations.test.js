import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { inLab, json, onLoopback } from '../support/lab.js';

test(
  'a backup carries the revoked keys, and restoring an old one lets none back in',
  inLab(async (lab) => {
    const [router, ...others] = await onLoopback(lab, 3);
    const [early, late] = others.map(({ id }) => id.publicKey);
    const backup = join(lab.folder, 'backup');
    const lists = ['key.revoked', 'state/system-revocations'].map((name) =>
      join(router.folder, name),
    );
    const keysIn = (path) =>
      readFileSync(path, 'utf8')
        .match(/\w+\.k/g)
        .sort();

    writeFileSync(lists[0], `${early} # stolen\n`);
    await json(router, 'backup', backup);
    rmSync(lists[0]);
    await json(router, 'restore', backup);
    assert.equal(lists.map(keysIn), [[early], [early]]);

    lists.forEach((path) => writeFileSync(path, `${late}\n`));
    await json(router, 'restore', backup);
    const both = [early, late].sort();
    assert.equal(lists.map(keysIn), [both, both]);
    assert.equal((await json(router, 'restore', backup)).written, []);
  }),
);

test.run();
