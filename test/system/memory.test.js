/** Real daemons that run short of memory. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { peersCommand, statsCommand, statusCommand } from '../../core/index.ts';
import { LabRouter } from '../../tools/lab/router.ts';
import { findingsOf } from '../support/doctor.js';
import {
  IS_QUICKJS,
  WEFT,
  eventually,
  inLab,
  inNamespaces,
  startAll,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

/** A router whose commands see a file of the test's as /proc/meminfo, in a mount namespace. */
function withMeminfo(lab) {
  const meminfo = join(lab.folder, 'meminfo');
  const script = `mount --bind ${meminfo} /proc/meminfo && exec "$@"`;
  const command = ['unshare', '--mount', 'sh', '-c', script, 'sh', ...WEFT];
  // The text keeps its length and overwrites the last, so that the file is never seen empty.
  const setFree = (mib, flag = 'r+') => {
    const kib = String(mib * 1024).padStart(8);
    writeFileSync(meminfo, `MemTotal: 65536 kB\nMemAvailable: ${kib} kB\n`, { flag });
  };
  setFree(30, 'w');
  return { router: new LabRouter(lab, lab.addNamespace(), command), setFree };
}

const memoryFinding = async (router) =>
  (await findingsOf(router)).find(({ check }) => check === 'memory');

needingRoot(test)(
  'a daemon that is short of memory refuses a stranger, says so, and recovers',
  inLab(async (lab) => {
    const { router: hub, setFree } = withMeminfo(lab);
    const [regular, stranger] = inNamespaces(lab, 2);
    for (const router of [regular, stranger]) router.cableTo(hub);
    await startAll([hub, regular]);
    await untilReaches(regular, hub);

    setFree(2);
    const shortage = 'memory is short, so the node sheds load: the machine has 2.0 MiB';
    assert.match((await hub.weft('status')).stdout, `problem: ${shortage}`);
    const finding = await memoryFinding(hub);
    assert.is(finding.status, 'fail');
    assert.match(finding.detail, shortage);
    await stranger.start();
    const refusal = async () => (await stranger.call(peersCommand))[0].error;
    await eventually('the refusal', async () => (await refusal()).includes('too little memory'));
    assert.ok((await hub.call(statsCommand))['memory.shed_links'] > 0);
    await untilReaches(regular, hub);

    setFree(30);
    const hasRecovered = async () => !(await hub.call(statusCommand)).memory.isShort;
    await eventually('the all-clear', hasRecovered, 30_000);
    assert.is((await memoryFinding(hub)).status, 'ok');
    // This makes it dial at once.
    stranger.daemon.child.kill('SIGCONT');
    await untilReaches(stranger, hub);
    const { stderr } = await hub.daemon.stop();
    assert.equal(stderr.match(/\w+ memory: memory is \w+/g), [
      'warn memory: memory is short',
      'info memory: memory is no',
    ]);
  }),
);

// V8 aborts by itself.
if (IS_QUICKJS) {
  test(
    'a daemon whose allocation fails exits, so that its service starts it afresh',
    inLab(async (lab) => {
      const router = await LabRouter.onLoopback(lab, WEFT);
      await router.start();
      const { child, done } = router.daemon;
      await lab.loopback.output('prlimit', `--pid=${child.pid}`, '--as=1');
      for (let i = 0; i < 50 && child.exitCode === null; i++) {
        await router.weft('dht', 'put', `key${i}`, 'x'.repeat(50_000));
      }
      assert.is(child.exitCode, 1);
      assert.match((await done).stderr, /^weft: out of memory$/m);
    }),
  );
}

test.run();
