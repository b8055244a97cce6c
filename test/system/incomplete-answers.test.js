/** An answer that met a limit, or that nobody gave, does not pass for a whole one. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { getCommand, putCommand } from '../../plugins/dht/commands.ts';
import { eventually, inLab, json, onLoopback, startAll } from '../support/lab.js';
import { installProbe } from '../support/probe-plugin.js';

const words = (text) => text.replace(/\s+/g, ' ');

test(
  'a search that meets a limit says so, to the user and to a plugin',
  inLab(async (lab) => {
    const [node] = await onLoopback(lab, 1);
    for (let i = 1; i <= 65; i++) node.add('register', null, { key: i.toString(16) });
    for (let i = 0; i < 300; i++) node.add('publish', null, { key: 'many', value: String(i) });
    await node.start();
    const find = (...args) => node.weft('dht', 'find', '--min', '1', ...args);
    const all = () => json(node, 'dht', 'find', '--min', '1', '--limit', '100');
    await eventually('the keys', async () => (await all()).length === 65, 60_000);

    const [capped, limited, whole] = await Promise.all([
      find(),
      find('--limit', '2'),
      find('--max', '40'),
    ]);
    assert.equal([capped.status, limited.status, whole.status], [1, 0, 0]);
    assert.match(words(capped.stderr), 'incomplete: the limit is 64 results');
    assert.is(capped.stdout.split(node.address).length - 1, 64);
    const asJson = await find('--json');
    assert.equal([asJson.status, JSON.parse(asJson.stdout).length], [1, 64]);
    assert.match(limited.stdout, 'there may be more');
    assert.match(whole.stdout, 'No more results');
    assert.is((await json(node, 'dht', 'put', 'one', 'value')).alone, true);

    const probe = await installProbe(lab, node, ['dht', 'regex'], {
      many: (weft) => weft.dht.getWithStatus('many'),
      plain: (weft) => weft.dht.get('many'),
      one: (weft) => weft.dht.getWithStatus('one'),
      none: (weft) => weft.regex.searchWithStatus('none'),
    });
    await eventually('the values', async () => (await probe('many')).incomplete);
    const { found, incomplete } = await probe('many');
    assert.equal([found.length, /at most 256 results/.test(incomplete)], [256, true]);
    assert.equal(await probe('one'), { found: ['value'], incomplete: null });
    assert.equal(await probe('none'), { found: [], incomplete: null });
    assert.is((await probe('plain')).length, 256);
    await eventually('the warning', () => node.daemon.stderr.includes('an incomplete answer'));
  }),
);

test(
  'a search, a get and a put that no other node answers say so, and keep what they found',
  inLab(async (lab) => {
    const [node, other] = await onLoopback(lab, 2);
    node.dial(other);
    node.add('announce', null, { pattern: 'printer' });
    await startAll([node, other]);
    const put = () => node.call(putCommand, { key: 'key', value: 'value' });
    await eventually('the DHT to form', async () => (await put()).stored === 2, 30_000);
    assert.equal(await json(node, 'search', 'printer', '--timeout', '30'), [
      { address: node.address },
    ]);

    other.daemon.child.kill('SIGSTOP');
    try {
      const [empty, plain, search, get, lost] = await Promise.all([
        node.weft('--json', 'search', 'absent', '--timeout', '0.5'),
        node.call(getCommand, { key: 'absent', timeout: 0.5 }),
        node.weft('--json', 'search', 'printer', '--timeout', '0.5', '--strict'),
        node
          .call(getCommand, { key: 'absent', timeout: 0.5, strict: true })
          .catch((error) => error),
        put().catch((error) => error),
      ]);
      assert.equal([empty.status, empty.stdout, plain], [0, '[]\n', []]);
      assert.match(words(empty.stderr), 'warning: the answer is incomplete');
      assert.equal([search.status, JSON.parse(search.stdout)], [1, [{ address: node.address }]]);
      assert.match(words(search.stderr), 'the answer is incomplete');
      assert.match(get.message, 'the answer is incomplete');
      assert.match(lost.message, 'no other node took the value');
    } finally {
      other.daemon.child.kill('SIGCONT');
    }
  }),
);

test.run();
