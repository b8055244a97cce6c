/** One provider's many blocks hide neither other providers nor its own other plugins. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { getCommand } from '../../plugins/dht/commands.ts';
import { Accepts } from '../../plugins/regex/accept.ts';
import { announceCommand, searchCommand } from '../../plugins/regex/manifest.ts';
import { blockOf, dhtNet, dhtOf, get, put } from '../support/dht.js';
import { rejection, section } from '../support/net.js';

test('accepts that point at missing blocks do not use up a search', async () => {
  const net = await dhtNet('line:3', ({ nodes }) => {
    for (const node of nodes) node.sections.push(section('plugin', 'regex', { enabled: '1' }));
  });
  const [seeker, greedy, provider] = net.nodes;
  const { node } = greedy;
  const user = { name: 'regex', scope: node.runtime.scope };
  const crypto = node.kernel.capabilities.get('crypto')(user);
  const accepts = new Accepts(crypto, node.kernel.capabilities.get('contacts')(user));
  for (let i = 0; i < 300; i++) {
    const missing = { key: crypto.randomBytes(32), data: new Uint8Array(2000) };
    await put(greedy, accepts.make([], missing)());
    await net.advance(40);
  }
  await provider.run(announceCommand, { pattern: '[a-z]{300}' });
  await net.advance(5000);
  const found = await seeker.run(searchCommand, { string: 'q'.repeat(300) });
  assert.equal(found, [{ address: provider.address }]);
});

test('a publisher past its share loses blocks of the type that fills it', async () => {
  const net = await dhtNet('line:2');
  const [publisher, holder] = net.nodes;
  for (const node of net.nodes) dhtOf(node).addType({ name: 'bulk' });
  const small = blockOf(net, 'small', 'kept');
  await put(publisher, small);
  const bulk = Array.from({ length: 12 }, (_, i) =>
    blockOf(net, `${i}`, 'x'.repeat(50_000), 'bulk'),
  );
  for (const block of bulk) await put(publisher, block);
  assert.equal([(await get(holder, small)).length, (await get(holder, bulk[0])).length], [1, 0]);
});

test('a get that reaches its cap fails, and says so', async () => {
  const net = await dhtNet('line:2', ({ nodes }) => {
    nodes[0].sections.push(section('plugin', 'dht', { storage: '131072' }));
  });
  const [node, other] = net.nodes;
  other.crash();
  await net.advance(60_000);
  for (let i = 0; i < 170; i++) await put(node, blockOf(net, 'key', `${i}`.padEnd(50_000)));
  const { message } = await rejection(node.run(getCommand, { key: 'key' }));
  assert.match(message, 'incomplete: a lookup takes at most 8192 values, or 8 MiB');
});

test.run();
