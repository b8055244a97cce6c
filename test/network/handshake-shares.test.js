/** One party cannot use up the budgets and tables that all share. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, generateSecret, identityOf } from '../../core/index.ts';
import { LabelPath } from '../../core/net/mesh/switch.ts';
import { Frame } from '../../core/net/secure/frames.ts';
import { Initiation } from '../../core/net/secure/initiation.ts';
import { FairQueue, largestShare, sourceOfHost } from '../../core/util/fair-share.ts';
import { IGNORED, forgedPath } from '../support/flood.js';
import { Net, bigNet, isLinked, reaches, section } from '../support/net.js';

/** A hub with the victim, the flooder and eight others around it. */
async function star() {
  const net = bigNet('ring:11');
  const [hub, victim, flooder, ...others] = net.nodes;
  for (const node of net.nodes) node.sections = [];
  for (const node of net.nodes.slice(1)) node.dial(hub);
  await net.withoutDht().boot(3000);
  const ports = flooder.node.mesh.routeTo(victim.address).map(({ port }) => port);
  return { net, victim, flooder, others, ports };
}

function madeUpIds({ world }, count) {
  const platform = { crypto: world.crypto, randomBytes: (n) => world.random.bytes(n) };
  return Array.from({ length: count }, () => identityOf(world.crypto, generateSecret(platform)).id);
}

for (const paths of [1, 500]) {
  test(`1,000 session initiations a second by ${paths} paths keep no other member out`, async () => {
    const { net, victim, flooder, others, ports } = await star();
    const { layer } = flooder.node.mesh.sessions;
    let sent = 0;
    flooder.node.runtime.scope.every(1, () => {
      const path = forgedPath(flooder.node.mesh, ports, 200 + (sent++ % paths));
      new Initiation(layer, victim.id, undefined, IGNORED).send(path);
    });
    await net.advance(4000);
    assert.ok(victim.counter('session.cookies_sent') > 3000);
    assert.ok(victim.counter('session.initiations_ignored') > 1500, 'the flood is over budget');
    for (const other of others) {
      const startedAt = net.world.clock.now();
      assert.ok(await reaches(other, victim));
      assert.ok(net.world.clock.now() - startedAt < 500);
    }
  });
}

test('junk with a wrong MAC spends nothing, even from the address of a peer', async () => {
  const net = Net.line(2);
  const [caller, victim] = net.nodes;
  await victim.boot();
  const junk = Uint8Array.of(Frame.Initiation, ...new Uint8Array(200));
  const flood = () => {
    for (let i = 0; i < 20; i++) net.inject(victim, junk, caller.ip, 7441);
  };
  victim.node.runtime.scope.every(1, flood);
  await net.advance(100);
  await caller.boot();
  assert.ok((await net.timeUntil(() => isLinked(caller, victim), 2000)) < 100);
  assert.is(victim.counter('link.cookies_sent'), 0);
});

test("a member with many keys evicts its own sessions, and not another's", async () => {
  const { net, victim, others, flooder } = await star();
  assert.ok(await reaches(others[0], victim));
  await net.advance(1000);
  const { sessions, fabric } = victim.node.mesh;
  const back = victim.node.mesh.routeTo(flooder.address).map(({ port }) => port);
  for (const [i, id] of madeUpIds(net, 1100).entries()) {
    sessions.layer.policy.accept(id, {}, new LabelPath(fabric, [...back, i]));
  }
  assert.is(sessions.size, 1024);
  assert.ok(sessions.get(others[0].address)?.isReady);
});

test('one password cannot fill the table of links for the holder of another', async () => {
  const net = bigNet('ring:3');
  const [server, greedy, latecomer] = net.nodes;
  server.sections = ['one', 'two'].map((password) => section('password', null, { password }));
  const peer = { public_key: server.id.publicKey, address: `udp://${server.ip}:7441` };
  greedy.sections = [section('peer', null, { ...peer, password: 'one' })];
  latecomer.sections = [section('peer', null, { ...peer, password: 'two' })];
  await Promise.all([server.boot(), greedy.boot()]);
  await net.timeUntil(() => isLinked(server, greedy));

  const { links } = server.node;
  const { claim, link } = links.peers.get(greedy.address);
  const admitted = madeUpIds(net, 1030).filter((id) =>
    links.layer.policy.accept(id, claim, link.endpoint),
  );
  assert.is(admitted.length, 1023);
  await latecomer.boot();
  await net.timeUntil(() => isLinked(server, latecomer), 2000);
  assert.is(links.peers.size, 1024);
  assert.ok(isLinked(server, greedy));
});

test('packets for addresses that do not exist leave room for one that does', async () => {
  const net = await Net.line(3).withoutDht().boot();
  const [a, , c] = net.nodes;
  for (let i = 1; i <= 600; i++) {
    a.node.mesh.send(`fc00::${i.toString(16)}`, 200, [Packet.allocate(1400)]);
  }
  let arrived = 0;
  c.node.mesh.handle(c.node.runtime.scope, 200, { onPackets: () => arrived++ });
  a.node.mesh.send(c.address, 200, [Packet.allocate(1400)]);
  await net.advance(1000);
  assert.is(arrived, 1);
});

test('replayed initiations from many ports of one host do not displace a live handshake', async () => {
  const net = Net.line(2);
  const [caller, victim] = net.nodes;
  const captured = net.capture();
  await caller.boot();
  await net.advance(120_000);
  const old = captured.filter(({ bytes }) => bytes[0] === Frame.Initiation);
  assert.ok(new Set(old.map(({ bytes }) => String(bytes))).size > 5);
  caller.crash();
  await victim.boot();
  net.world.tap = ({ toIp, packets }) => {
    if (toIp !== caller.ip || packets[0].at(0) !== Frame.Response) return;
    const replay = ({ bytes }, i) => net.inject(victim, bytes, '10.9.9.9', 1000 + i);
    victim.node.runtime.scope.after(0, () => old.forEach(replay));
  };
  await caller.boot();
  assert.ok((await net.timeUntil(() => isLinked(victim, caller), 2000)) < 100);
});

test('a fair queue serves each branch in turn, and drops from the largest', () => {
  const queue = new FairQueue(6);
  const dropped = [1, 2, 3, 4, 5, 6].map((i) => queue.push(['hub', 'flooder', `${i}`], `f${i}`));
  dropped.push(queue.push(['hub'], 'hub'), queue.push(['other'], 'other'));
  assert.equal(dropped.filter(Boolean), ['f6', 'f5']);
  const served = Array.from({ length: 7 }, () => queue.shift());
  assert.equal(served, ['f1', 'other', 'hub', 'f2', 'f3', 'f4', undefined]);
});

test('the addresses of one IPv6 network have one share', () => {
  const network = ['2001:db8:1:1::1', '2001:db8:1:1::2', '2001:db8:1:1::3'];
  const hosts = ['192.0.2.1', '192.0.2.1', ...network, '2001:db8:1:2::1', '02:00:00:00:00:01'];
  assert.equal(largestShare(hosts, sourceOfHost), network);
});

test.run();
