/** `weft run --user` on Nodes whose libuv uses io_uring. */
import { readFileSync, readdirSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { cached, needingCached } from '../support/firmware.js';
import { WEFT, forNobody, inLab } from '../support/lab.js';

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

test.run();
