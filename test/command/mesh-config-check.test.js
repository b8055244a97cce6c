/** `weft config check` refuses what the DHT, discovery, sampling and peer lists cannot run. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { inLab, onLoopback } from '../support/lab.js';

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const NO_NODE = `${'0'.repeat(52)}.k`;
const SERVING = ['plugin', 'bootstrap', { listen: '127.0.0.1:0' }];

test(
  'each is refused with its cause, and its line',
  inLab(async (lab) => {
    const [{ id }] = await onLoopback(lab, 1);
    const public_key = id.publicKey;
    const peer = { public_key, password: 'public', address: 'udp://127.0.0.1:1' };
    const cases = {
      'loop of states': [['announce', null, { pattern: '(a|b)*a(a|b){11}' }]],
      'at most 256 keys': times(257, (i) => ['register', null, { key: `${i}` }]),
      'at most 4096 blocks': times(4097, (i) => ['publish', null, { key: `${i}`, value: 'x' }]),
      'at most 32 groups': [['plugin', 'sampling', { group: times(33, String) }]],
      'at most 16 lists': times(17, () => [
        'peer_list',
        null,
        { url: 'http://127.0.0.1/', public_key },
      ]),
      "is no node's key": [['peer_list', null, { url: 'http://127.0.0.1/', public_key: NO_NODE }]],
      'has no address': [SERVING, ['public_peer', null, { public_key, password: 'public' }]],
      'at most 256 peers': [SERVING, ...times(257, () => ['public_peer', null, peer])],
    };
    for (const [cause, sections] of Object.entries(cases)) {
      const [router] = await onLoopback(lab, 1);
      for (const section of sections) router.add(...section);
      const { status, stderr } = await router.weft('config', 'check');
      assert.is(status, 2, cause);
      assert.match(stderr.replace(/\s+/g, ' '), new RegExp(`weft:\\d+: .*${cause}`));
    }
  }),
);

test(
  'patterns that there is no room for earn a warning',
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    for (let i = 0; i < 257; i++) router.add('announce', null, { pattern: `p${i}` });
    const { status, stdout, stderr } = await router.weft('config', 'check');
    assert.is(status, 0);
    assert.match((stdout + stderr).replace(/\s+/g, ' '), 'will not be announced');
  }),
);

test.run();
