/** `weft run --user` on Nodes whose libuv uses io_uring. */
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { cached, needingCached } from '../support/firmware.js';
import { WEFT, forNobody, inLab, statusOf } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const NODE = cached('node-io-uring/bin/node');
const onThatNode = needingCached(test, 'node-io-uring');

function assertNoRootThread({ daemon }) {
  const tasks = `/proc/${daemon.child.pid}/task`;
  for (const thread of readdirSync(tasks)) {
    const status = readFileSync(`${tasks}/${thread}/status`, 'utf8');
    assert.match(status, /Uid:(\t65534){4}\nGid:(\t65534){4}\n[^]*Groups:\s*\n/);
  }
}

/** The command as npm installs it, less its addon. */
async function withoutAddon(lab) {
  await lab.loopback.output(
    'cp',
    WEFT[1],
    WEFT[1].replace(/weft\.cjs$/, 'program.cjs'),
    lab.folder,
  );
  return `${lab.folder}/weft.cjs`;
}

onThatNode(
  'a daemon that cannot rid itself of a root thread stops, and its remedy works',
  inLab(async (lab) => {
    const command = [NODE, await withoutAddon(lab)];
    const { status, stderr } = await forNobody(lab, ['timeout', '30', ...command]).weft(
      'run',
      '--user',
      'nobody',
    );
    assert.match(stderr.replace(/\s+/g, ' '), /kept root's rights: iou-sqp.*UV_USE_IO_URING=0/);
    assert.is(status, 1);

    const router = forNobody(lab, ['env', 'UV_USE_IO_URING=0', ...command]);
    await router.start('--user', 'nobody');
    assertNoRootThread(router);
  }),
);

onThatNode(
  'Node 20.11.0 starts anew without io_uring, as the same process and with the same log',
  inLab(async (lab) => {
    const router = forNobody(lab, [NODE, WEFT[1]]);
    await router.start('--user', 'nobody');
    assertNoRootThread(router);
    assert.is((await statusOf(router, 'tun')).state, 'running');
    const { status, stderr } = await router.daemon.stop();
    assert.match(stderr, 'stopping on SIGTERM');
    assert.is(status, 0);
  }),
);

/** Debian 13's Node does this, because it links a libuv that it cannot ask about io_uring. */
const REFUSE_SETUID = `
for (const name of ['setuid', 'setgid', 'setgroups']) {
  process[name] = () => {
    throw Object.assign(new Error(name + '() disabled'), { code: 'ERR_INVALID_STATE' });
  };
}`;

needingRoot(test)(
  'a Node that refuses setuid() still gives up root, or says that it needs the addon',
  inLab(async (lab) => {
    const preload = `${lab.folder}/refuse.cjs`;
    writeFileSync(preload, REFUSE_SETUID);
    const router = forNobody(lab, [WEFT[0], '--require', preload, WEFT[1]]);
    await router.start('--user', 'nobody');
    assertNoRootThread(router);
    await router.daemon.stop();

    router.add('node', 'node', { addon: '0' });
    const { stderr } = await router.weft('run', '--user', 'nobody');
    assert.match(stderr.replace(/\s+/g, ' '), 'on this Node, that needs the addon');
  }),
);

test.run();
