/** What a shortcut may not do. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet } from '../../core/index.ts';
import { reachable } from '../../plugins/nat/reflexive.ts';
import { Net, hopsOf, isLinked, reaches, section } from '../support/net.js';

/** In a line of four, the first and the third talk. The first believes that it is behind a NAT. */
async function talking(...thirdsSections) {
  const net = Net.line(4).withoutDht();
  const [a, , c] = net.nodes;
  c.sections.push(...thirdsSections);
  await net.boot();
  a.host.network.localAddresses = () => ['192.168.1.2'];
  const stream = net.stream(a, c, 100);
  await net.advance(3000);
  return { net, stream };
}

test('a shortcut carries what its ends send each other, and nothing else', async () => {
  const { net, stream } = await talking();
  const [a, b, c, d] = net.nodes;
  assert.equal(hopsOf(a, c), [c.address]);
  assert.ok(stream.longestGap() <= 150);
  assert.ok(await reaches(a, d));
  assert.equal(hopsOf(a, d), [b.address, c.address, d.address]);

  // The first node now cheats, and treats the shortcut as a link.
  const shortcut = a.node.links.to(c.address);
  shortcut.isShortcut = false;
  const route = [shortcut, c.node.links.to(d.address)].map(({ port, id }) => ({
    port,
    node: id,
    cost: 1,
  }));
  const before = c.counter('switch.forwarded');
  a.node.mesh.along(route).send(222, [Packet.allocate(10)]);
  await net.advance(50);
  assert.equal([c.counter('mesh.dropped_no_transit'), c.counter('switch.forwarded')], [1, before]);
  assert.is(c.node.links.atPort(c.node.links.to(a.address).port), undefined);
});

test('it ends when idle, and a node that was shut out cannot keep one', async () => {
  const idle = await talking();
  idle.stream.stop();
  await idle.net.advance(130_000);
  assert.not(isLinked(idle.net.nodes[0], idle.net.nodes[2]));

  const { net } = await talking();
  const [a, b, c] = net.nodes;
  net.setLink(a, b, { loss: 1 });
  await net.advance(610_000);
  assert.not(isLinked(c, a) || c.node.links.peers.has(a.address));
});

test('none is made where either end has switched them off, or where there is no NAT', async () => {
  const { net } = await talking(section('plugin', 'nat', { shortcuts: '0' }));
  const [a, b, c, d] = net.nodes;
  net.stream(d, b, 100);
  await net.advance(60_000);
  assert.equal([hopsOf(a, c).length, hopsOf(d, b).length], [2, 2]);
});

test('a peer cannot point this node at itself, at groups or into the mesh', () => {
  const hosts =
    '127.0.0.1 0.0.0.0 169.254.169.254 224.0.0.1 255.255.255.255 [::1] [fe80::1%lo] [ff02::1] [fc00::1] [::ffff:7f00:1] name.example';
  assert.equal(
    reachable([...hosts.split(' ').map((host) => `${host}:80`), '192.0.2.1:0', '', '192.0.2.1:9']),
    [{ host: '192.0.2.1', port: 9 }],
  );
});

test.run();
