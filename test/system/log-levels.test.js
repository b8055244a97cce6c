/** Where the daemon's log goes. The journal's levels are in systemd.test.js. */
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { LabRouter } from '../../tools/lab/router.ts';
import { WEFT, eventually, inLab, json } from '../support/lab.js';

const INFO = /^\[.*\] info daemon: this node is/m;
const WARNING = /^\[.*\] warn daemon: others can read the key/m;

async function startWith(lab, variable) {
  const router = await LabRouter.onLoopback(lab, ['env', variable, ...WEFT]);
  chmodSync(join(router.folder, 'key'), 0o644);
  await router.start();
  await eventually('the warning', () => WARNING.test(router.daemon.stderr));
  return router;
}

test(
  'for procd, only warnings and errors go to stderr, and losing stdout does no harm',
  inLab(async (lab) => {
    const router = await startWith(lab, 'WEFT_LOG=split');
    const { daemon } = router;
    await eventually('the first line', () => INFO.test(daemon.stdout));
    assert.not.match(daemon.stderr, ' info ');
    assert.not.match(daemon.stdout, ' warn ');

    daemon.child.stdout.destroy();
    await json(router, 'plugin', 'enable', 'sampling');
    await json(router, 'reload');
    const { status, stderr } = await daemon.stop();
    assert.match(stderr, 'stopping on SIGTERM');
    assert.is(status, 0);
  }),
);

test(
  "otherwise all goes to stderr unmarked, though a service's JOURNAL_STREAM was inherited",
  inLab(async (lab) => {
    const { daemon } = await startWith(lab, 'JOURNAL_STREAM=8:1');
    assert.match(daemon.stderr, INFO);
    assert.is(daemon.stdout, '');
  }),
);

test.run();
