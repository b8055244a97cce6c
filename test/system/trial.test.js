/** `weft config apply --confirm`, with and without root. */
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  eventually,
  forNobody,
  inLab,
  inNamespaces,
  json,
  peersUp,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

for (const flags of [[], ['--user', 'nobody']]) {
  const trial = (name, body) =>
    needingRoot(test)(
      `${name} (run ${flags.join(' ')})`,
      inLab(async (lab) => {
        const [roof, [ground]] = [forNobody(lab), inNamespaces(lab, 1)];
        ground.cableTo(roof);
        await Promise.all([roof.start(...flags), ground.start()]);
        await untilReaches(ground, roof);
        const read = (name = 'weft') => readFileSync(`${roof.folder}/${name}`, 'utf8');
        const lockOut = () => json(roof, 'config', 'set', 'lab.password', 'another');
        await body({ roof, ground, read, lockOut });
      }),
    );

  trial(
    'a change that locks the owner out is taken back',
    async ({ roof, ground, read, lockOut }) => {
      await json(roof, 'config', 'set', 'tun.mtu', '1300');
      await json(roof, 'reload');
      const good = read();
      await lockOut();
      const bad = read();
      assert.is((await json(roof, 'config', 'apply', '--confirm', '600')).rollbackIn, 600);
      assert.equal(await peersUp(roof), []);

      // A second trial sets a new deadline, and keeps the config from before the first.
      await json(roof, 'config', 'apply', '--confirm', '1');
      await eventually('the rollback', () => roof.daemon.stderr.includes('old config is back'));
      await untilReaches(ground, roof);
      assert.equal([read(), read('.weft.rejected')], [good, bad]);
      assert.match((await roof.weft('config', 'confirm')).stderr, 'no config is on trial');
    },
  );

  trial(
    'a power cut takes it back too, unless it was confirmed',
    async ({ roof, read, lockOut }) => {
      const good = read();
      const powerCycle = () => roof.daemon.stop('SIGKILL').then(() => roof.start(...flags));
      await lockOut();
      await json(roof, 'config', 'apply', '--confirm', '600');
      assert.match((await roof.weft('run')).stderr, 'another daemon');
      assert.match(read(), 'another');
      await powerCycle();
      assert.is(read(), good);
      assert.match(roof.daemon.stderr, 'never confirmed');

      await lockOut();
      await json(roof, 'config', 'apply', '--confirm', '600');
      await json(roof, 'config', 'confirm');
      assert.is((await json(roof, 'reload')).rollbackIn, null);
      await powerCycle();
      assert.match(read(), 'another');
    },
  );

  trial('an invalid file starts no trial, and can be rolled back from', async ({ roof, read }) => {
    const good = read();
    await json(roof, 'config', 'apply', '--confirm', '600');
    appendFileSync(roof.config, 'config nonsense\n');
    await json(roof, 'config', 'rollback');
    assert.is(read(), good);

    appendFileSync(roof.config, 'config nonsense\n');
    assert.is((await roof.weft('config', 'apply', '--confirm', '600')).status, 2);
    assert.not.ok(existsSync(`${roof.folder}/.weft.rollback`));
  });
}

test.run();
