import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { encodeBackup } from '../../tools/weft/commands/backup-file.ts';
import { ROOT, inLab, json, onLoopback, weftSync } from '../support/lab.js';

test(
  'a backup moves a node whole, and what it replaces is kept',
  inLab(async (lab) => {
    const [old, fresh] = await onLoopback(lab, 2);
    const file = join(lab.folder, 'backup');
    await old.start();
    await json(old, 'announce', 'moved');
    await json(old, 'backup', file);
    assert.is(statSync(file).mode & 0o777, 0o600);
    assert.match((await old.weft('backup', file)).stderr, 'exists; --force');
    assert.is((await old.weft('backup', '-')).stdout, readFileSync(file, 'utf8'));
    await old.daemon.stop();

    const freshKey = readFileSync(join(fresh.folder, 'key'));
    assert.match((await fresh.weft('restore', file)).stderr, 'has another key; --force');
    assert.is((await json(fresh, 'id')).address, fresh.address);
    const restoring = fresh.spawn('restore', '-', '--force');
    restoring.child.stdin.end(readFileSync(file));
    assert.is((await restoring.done).status, 0);
    assert.equal(readFileSync(join(fresh.folder, '.key.old1')), freshKey);
    assert.equal(readFileSync(fresh.config), readFileSync(old.config));
    assert.equal((await json(fresh, 'restore', file)).written, []);

    await fresh.start();
    assert.is((await json(fresh, 'status')).address, old.address);
    assert.is((await json(fresh, 'announcements'))[0].pattern, 'moved');
  }),
);

test(
  'format 1 restores, also as Windows saves it; a damaged or later one writes nothing',
  inLab(async (lab) => {
    const text = readFileSync(join(ROOT, 'test/fixtures/backup-1.json'), 'utf8');
    const [config, file] = [join(lab.folder, 'weft'), join(lab.folder, 'backup')];
    const restore = (content) => {
      writeFileSync(file, content);
      return weftSync('--config', config, 'restore', file);
    };
    const bytes = Buffer.from('x');
    const escaping = encodeBackup({
      key: bytes,
      config: bytes,
      state: [{ name: '../x', bytes }],
      plugins: [],
    });
    for (const [content, message] of [
      [text.slice(0, 100), 'not a backup'],
      [text.replace(/("config": ?")./, '$1A'), 'damaged'],
      [text.replace(/("version": ?)1/, '$13'), 'upgrade Weft'],
      [JSON.stringify(escaping), 'damaged'],
    ]) {
      const { status, stderr } = restore(content);
      assert.match(stderr, message);
      assert.equal([status, existsSync(config)], [2, false]);
    }
    assert.is(restore(Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')).status, 0);
    assert.match(restore(text).stdout, 'already');
    assert.match(
      weftSync('--config', config, 'id').stdout,
      'fcb1:ebb7:f8a3:88c6:ae69:8029:d4c:fe2c',
    );
  }),
);

test.run();
