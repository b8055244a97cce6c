/** Root at work in folders that the daemon's user can write. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { forNobody, inLab, json, onLoopback } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const NOBODY = 65534;
const read = (path) => fs.readFileSync(path, 'utf8');

function nobodysFolder(path) {
  fs.mkdirSync(path, { recursive: true });
  fs.chownSync(path, NOBODY, NOBODY);
  return path;
}

function plantLink(path, target) {
  fs.rmSync(path, { force: true, recursive: true });
  fs.symlinkSync(target, path);
  fs.lchownSync(path, NOBODY, NOBODY);
}

function plantFile(path, content) {
  fs.rmSync(path, { force: true });
  fs.writeFileSync(path, content);
  fs.chownSync(path, NOBODY, NOBODY);
}

function rootsFile(lab) {
  const path = join(lab.folder, 'secret');
  fs.writeFileSync(path, 'for root', { mode: 0o600 });
  return path;
}

needingRoot(test)(
  "backup and restore follow no link that the daemon's user made, but do follow root's",
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    const [secret, backup] = [rootsFile(lab), join(lab.folder, 'backup')];
    const state = nobodysFolder(join(router.folder, 'state'));
    const file = join(state, 'regex');
    plantFile(file, 'state');
    await json(router, 'backup', backup);

    const absent = join(lab.folder, 'absent');
    for (const plant of [
      () => plantLink(file, secret),
      () => plantLink(file, absent),
      () => fs.linkSync(secret, file),
      () => lab.loopback.output('sh', '-c', 'mkfifo "$0" && chown nobody "$0"', file),
    ]) {
      fs.rmSync(file);
      await plant();
      const restored = await router.weft('restore', backup);
      assert.equal([restored.status, /remove\s+it/.test(restored.stderr)], [1, true]);
      assert.equal(
        [read(secret), fs.existsSync(absent), fs.readdirSync(state)],
        ['for root', false, ['regex']],
      );
      const saved = await router.weft('backup', '-');
      assert.equal(JSON.parse(saved.stdout).state, []);
      assert.match(saved.stderr, /left\s+out/);
    }

    fs.rmSync(file);
    fs.symlinkSync(secret, file);
    await json(router, 'restore', backup);
    assert.is(read(secret), 'state');
  }),
);

needingRoot(test)(
  "a state_dir that the daemon's user has swapped for a link is neither given away nor written",
  inLab(async (lab) => {
    const router = forNobody(lab);
    const [home, target] = [nobodysFolder(join(router.folder, 'home')), join(lab.folder, 'empty')];
    const backup = join(lab.folder, 'backup');
    router.add('node', 'node', { state_dir: 'home/state' });
    plantFile(join(nobodysFolder(join(home, 'state')), 'regex'), 'state');
    await json(router, 'backup', backup);
    fs.mkdirSync(target);
    plantLink(join(home, 'state'), target);

    assert.is((await router.weft('restore', backup)).status, 1);
    await router.start('--user', 'nobody');
    assert.match(router.daemon.stderr, 'root does not follow');
    assert.equal([fs.statSync(target).uid, fs.readdirSync(target)], [0, []]);
  }),
);

needingRoot(test)(
  "the daemon's user cannot supply the rollback config, or make root read or write through a link",
  inLab(async (lab) => {
    const router = forNobody(lab);
    const secret = rootsFile(lab);
    nobodysFolder(router.folder);
    await router.start('--user', 'nobody');
    const before = read(router.config);

    plantFile(`${router.socket}.config`, '# planted\n');
    plantLink(`${router.socket}.config.new`, secret);
    plantLink(join(router.folder, '.weft.rollback.new'), secret);
    plantLink(join(router.folder, '.weft.rejected'), lab.folder);
    await json(router, 'config', 'set', 'node.log_level', 'debug');
    await json(router, 'config', 'apply', '--confirm', '60');
    await json(router, 'config', 'rollback');
    assert.equal([read(router.config), read(secret)], [before, 'for root']);
    assert.not.ok(fs.existsSync(join(lab.folder, 'weft')));

    plantLink(router.config, secret);
    const reload = await router.call({ name: 'reload' }).catch(({ message }) => message);
    assert.match(reload, 'root does not follow');
  }),
);

test.run();
