/** A peer whose name has more addresses than are called at once. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { interleaveFamilies } from '../../core/index.ts';
import { Net, isLinked, section } from '../support/net.js';

const dead = (count) => Array.from({ length: count }, (_, i) => `10.9.0.${i + 1}`);

function dialByName(net, addresses) {
  const [a, b] = net.nodes;
  net.world.names.set('peer.test', addresses);
  a.sections.push(
    section('peer', null, { public_key: b.id.publicKey, address: 'udp://peer.test:7441' }),
  );
  b.sections.push(section('peer', null, { public_key: a.id.publicKey }));
}

test('families alternate, from that of the first address', () => {
  const order = (...ips) => interleaveFamilies(ips, (ip) => ip).join(' ');
  assert.is(order('::1', '::2', '::3', '10.0.0.1'), '::1 10.0.0.1 ::2 ::3');
  assert.is(order('10.0.0.1', '::1', '::2', '::3'), '10.0.0.1 ::1 ::2 ::3');
  assert.is(order(), '');
});

test('the last of 41 addresses is reached within 3 s', async () => {
  const net = new Net(2);
  const [a, b] = net.nodes;
  dialByName(net, [...dead(40), b.ip]);
  await net.boot(0);
  await net.timeUntil(() => isLinked(a, b), 3000);
});

test('after a long outage, every address is still called in each round', async () => {
  const net = new Net(2);
  const [a, b] = net.nodes;
  dialByName(net, dead(40));
  await net.boot(300_000);
  net.world.names.set('peer.test', [...dead(40), b.ip]);
  await net.timeUntil(() => isLinked(a, b), 18_000);
});

test.run();
