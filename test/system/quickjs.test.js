/** What is particular to the static program. All other system tests run on it too. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { LabRouter } from '../../tools/lab/router.ts';
import {
  NODE_WEFT,
  STATIC_WEFT,
  eventually,
  inLab,
  onQuickJs,
  startAll,
  statusOf,
  untilReaches,
} from '../support/lab.js';

onQuickJs(test)(
  'asking for WebSocket, libp2p or HTTPS says that they need Node, and the rest runs on',
  inLab(async (lab) => {
    const [router, peer] = await Promise.all(
      [STATIC_WEFT, NODE_WEFT].map((weft) => LabRouter.onLoopback(lab, weft)),
    );
    router.dial(peer);
    router.add('plugin', 'websocket', {});
    router.add('plugin', 'libp2p', {});
    router.add('peer_list', null, {
      url: 'https://127.0.0.1:9/list',
      public_key: peer.id.publicKey,
    });
    const { status, stdout, stderr } = await router.weft('config', 'check');
    assert.is(status, 2);
    for (const name of ['WebSocket', 'libp2p']) {
      assert.match((stdout + stderr).replace(/\s+/g, ' '), `${name} is not in the QuickJS build`);
    }

    await startAll([router, peer]);
    for (const name of ['websocket', 'libp2p']) {
      const { state, detail } = await statusOf(router, name);
      assert.equal([state, /needs the Node build/.test(detail)], ['failed', true]);
    }
    await eventually('the complaint', () =>
      /HTTPS is not in the QuickJS build/.test(router.daemon.stderr),
    );
    await untilReaches(router, peer);
    assert.match((await router.weft('doctor')).stdout, /QuickJS v\S+ on x64/);
  }),
);

onQuickJs(test)(
  "the map's page has its script, though the daemon's code has no source",
  inLab(async (lab) => {
    const router = await LabRouter.onLoopback(lab, STATIC_WEFT);
    await router.start();
    const { stdout, stderr } = await router.weft('map', '--format', 'html');
    const script = /<script>([^]*?)<\/script>/.exec(stdout)?.[1] ?? stderr;
    assert.match(script, 'addEventListener');
    assert.not.throws(() => new Function(script));
  }),
);

test.run();
