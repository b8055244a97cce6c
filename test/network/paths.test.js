/** One link over several paths: choosing, failing over, challenging, and the path's MTU. */
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, peersCommand } from '../../core/index.ts';
import { Reassembly, fragment } from '../../core/net/link/fragments.ts';
import { Kind } from '../../core/net/link/kinds.ts';
import { Net, isLinked, reaches, section } from '../support/net.js';

const PORTS = [7001, 7002, 7003];

/** `a` dials `b` at three ports. `ways` holds each port's conditions, towards b and back. */
async function threePaths(delays = [10, 20, 30]) {
  const net = new Net(2).withoutDht();
  const [a, b] = net.nodes;
  const address = PORTS.map((port) => `udp://${b.ip}:${port}`);
  a.sections.push(section('peer', null, { public_key: b.id.publicKey, address }));
  b.sections.push(section('peer', null, { public_key: a.id.publicKey }));
  b.sections.push(section('plugin', 'udp', { listen: PORTS.map((port) => `0.0.0.0:${port}`) }));
  const ways = delays.map((delayMs) => ({ out: { delayMs }, back: { delayMs } }));
  net.world.byPort = (from, to) => ways[PORTS.indexOf(to)]?.out ?? ways[PORTS.indexOf(from)]?.back;
  await net.boot(5000);
  return { net, a, b, ways };
}

const pathsOf = async (node) => (await node.run(peersCommand, { verbose: '1' }))[0].paths;
const statesOf = async (node) =>
  (await pathsOf(node))
    .sort((x, y) => x.endpoint.localeCompare(y.endpoint))
    .map(({ state }) => state);
const downs = (net) => net.nodes.map((node) => node.counter('link.downs'));

test('the quickest path carries the traffic, and the others stand by, measured', async () => {
  const { net, a } = await threePaths([40, 10, 25]);
  assert.equal(await statesOf(a), ['standby', 'active', 'standby']);
  assert.equal((await pathsOf(a)).map(({ rttMs }) => rttMs).sort(), [20, 50, 80]);
  assert.ok((await pathsOf(a)).every(({ mtu }) => mtu === 1472));
  assert.is(net.nodes[1].node.links.allUp().length, 1);
});

for (const cut of [['out'], ['back'], ['out', 'back']]) {
  test(`when the best two die (${cut.join(' and ')}), the third takes over within 1.5 s, and gives way again`, async () => {
    const { net, a, b, ways } = await threePaths();
    const streams = [net.stream(a, b), net.stream(b, a)];
    await net.advance(1000);
    const setLoss = (loss) =>
      ways.slice(0, 2).forEach((way) => cut.forEach((side) => (way[side].loss = loss)));
    setLoss(1);
    await net.advance(60_000);
    for (const stream of streams) {
      assert.ok(stream.longestGap() < 1500, `${stream.longestGap()} ms`);
    }
    assert.is((await statesOf(a))[2], 'active');
    assert.not((await statesOf(a)).includes('standby'));

    setLoss(0);
    await net.advance(20_000);
    assert.equal(await statesOf(a), ['active', 'standby', 'standby']);
    assert.equal(downs(net), [0, 0]);
  });
}

test('a path that works one way is said to, at the end that still hears', async () => {
  const { net, a, ways } = await threePaths();
  ways[0].out.loss = 1;
  await net.advance(15_000);
  assert.match((await pathsOf(a)).find(({ state }) => state === 'down').error, 'works one way');
});

test('a lossy path gives way to a slower clean one, and equal ones do not flap', async () => {
  const { net, a, b, ways } = await threePaths([10, 15, 15]);
  ways[0].out.loss = 0.2;
  net.stream(a, b);
  await net.advance(30_000);
  const states = await statesOf(a);
  assert.is(states[0], 'standby');
  const moves = () =>
    a.node.runtime.log.recent.filter(({ message }) => /moved/.test(message)).length;
  ways[0].out.loss = 1;
  const before = moves();
  await net.advance(120_000);
  assert.is(moves(), before);
});

test('a slow path stays up while a fast one runs through the replay window', async () => {
  const { net, a, b } = await threePaths([1, 400, 400]);
  const batch = () => Array.from({ length: 10 }, () => Packet.allocate(8));
  a.node.runtime.scope.every(1, () => a.node.mesh.send(b.address, 200, batch()));
  await net.advance(9000);
  assert.equal(await statesOf(a), ['active', 'standby', 'standby']);
  assert.is(b.counter('link.dropped_unauthentic'), 0);
});

test('a peer that forges its source gets a few small challenges sent there, and no traffic', async () => {
  const net = await Net.line(2).withoutDht().boot();
  const [a, b] = net.nodes;
  const captured = net.capture();
  const link = a.node.links.to(b.address);
  const forged = { send: ([frame]) => net.inject(b, frame.view(), '10.9.9.9') };
  net.stream(b, a);
  link.keyring.send([Packet.of([Kind.Direct, 200])], forged);
  // It cannot see the challenges, so it answers every count that a probe could carry.
  for (let guess = 0; guess < 200; guess++) {
    link.keyring.send([Packet.of([Kind.Answer, 0, 0, guess])], forged);
  }
  net.setLink(a, b, { loss: 1 });
  await net.advance(60_000);
  const toVictim = captured.filter(({ toIp }) => toIp === '10.9.9.9');
  assert.ok(toVictim.length > 0 && toVictim.length <= 6, `${toVictim.length} packets`);
  assert.ok(toVictim.every(({ bytes }) => bytes.length < 40));
});

/** Sends packets of a size from the first node to the last, and returns how many arrive whole. */
function sender(net) {
  const [from, to] = [net.nodes[0], net.nodes.at(-1)];
  let whole = 0;
  const onPackets = (packets) =>
    (whole += packets.filter((packet) =>
      packet.view().every((byte, i) => byte === (i * 7) % 251),
    ).length);
  to.node.mesh.handle(to.node.runtime.scope, 201, { onPackets });
  return async (size, count = 50) => {
    whole = 0;
    for (let i = 0; i < count; i++) {
      from.node.mesh.send(to.address, 201, [
        Packet.of(Array.from({ length: size }, (_, j) => (j * 7) % 251)),
      ]);
      await net.advance(20);
    }
    await net.advance(200);
    return whole;
  };
}

test('1,280 and 1,500 bytes cross a relay over a path of 576, with no ICMP', async () => {
  const net = Net.line(3);
  net.setLink(net.nodes[1], net.nodes[2], { mtu: 576 });
  await net.boot(4000);
  const send = sender(net);
  assert.equal([await send(1280), await send(1500)], [50, 50]);
  assert.is((await pathsOf(net.nodes[2]))[0].mtu, 576 - 28);
});

test('a path that shrinks in mid-stream is noticed within a second, and one that grows in time', async () => {
  const net = await Net.line(2).withoutDht().boot(4000);
  const send = sender(net);
  assert.is(await send(1380), 50);
  net.setLink(...net.nodes, { mtu: 1124 });
  await send(1380);
  assert.is(await send(1380), 50);
  await send(1380);
  assert.is((await pathsOf(net.nodes[0]))[0].mtu, 1124 - 28);

  net.setLink(...net.nodes, { mtu: 1500 });
  assert.is(await send(1380, 500), 500);
  assert.is((await pathsOf(net.nodes[0]))[0].mtu, 1472);
  assert.equal(downs(net), [0, 0]);
});

test('no link is dialled at an address inside the mesh, nor taken from one', async () => {
  const net = new Net(2);
  const [a, b] = net.nodes;
  const peerAt = (address) => section('peer', null, { public_key: b.id.publicKey, address });
  a.sections.push(peerAt(`udp://[${b.address}]:7441`));
  assert.match((await a.boot().catch((error) => error)).message, 'is inside the mesh');

  a.sections = [peerAt(`udp://${b.ip}:7441`)];
  b.sections.push(section('peer', null, { public_key: a.id.publicKey }));
  const captured = net.capture();
  await net.boot();
  assert.ok(isLinked(a, b) && (await reaches(a, b)));
  net.inject(b, captured[0].bytes, a.address);
  assert.is(b.counter('link.dropped_through_mesh'), 1);
});

test('fragments come together in any order, with repeats', () => {
  const order = fc.array(fc.nat(3), { maxLength: 8 });
  const property = fc.property(
    fc.uint8Array({ minLength: 600, maxLength: 1735, size: 'max' }),
    order,
    (bytes, first) => {
      const pieces = fragment(Packet.of(bytes), 7, 512);
      assert.ok(pieces.every(({ length }) => length + 25 <= 512));
      const reassembly = new Reassembly({ now: () => 0 }, assert.unreachable);
      const arrivals = [...first.map((i) => pieces[i % pieces.length]), ...pieces];
      const whole = arrivals.map((piece) => reassembly.add(pieces, piece)).find(Boolean);
      assert.equal(Buffer.from(whole.view()), Buffer.from(bytes));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('reassembly keeps to its cap, and hoarders do not push out a modest link', () => {
  const reassembly = new Reassembly({ now: () => 0 }, () => {});
  const piece = (id, index, size = 900) =>
    Packet.of([Kind.Fragment, id >> 8, id, index, 2], new Uint8Array(size));
  const [modest, ...hoarders] = Array.from({ length: 40 }, () => ({}));
  reassembly.add(modest, piece(1, 0, 10));
  for (let id = 0; id < 100; id++) hoarders.forEach((link) => reassembly.add(link, piece(id, 0)));
  assert.is(reassembly.size, 256);
  assert.is(reassembly.add(modest, piece(1, 1, 10)).length, 20);
  assert.is(reassembly.add(hoarders[0], piece(99, 1)), undefined, 'too large a whole');
  hoarders.forEach((link) => reassembly.forget(link));
  assert.is(reassembly.size, 0);
});

test.run();
