/** Rate limits, fair shares, and control messages ahead of bulk data. */
import * as v from 'valibot';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, defineTopic, field, pingCommand } from '../../core/index.ts';
import { Net, section } from '../support/net.js';

const FLOOD = 210;

/** Sends packets of 1,000 bytes at a rate in kbit/s. The result tells the rate that arrives. */
function flood(net, from, to, kilobits, protocol = FLOOD) {
  const { clock } = net.world;
  const tally = { packets: 0, delays: [], since: clock.now() };
  to.node.mesh.handle(to.node.runtime.scope, protocol, {
    onPackets(packets) {
      tally.packets += packets.length;
      tally.delays.push(clock.now() - Buffer.from(packets[0].view()).readDoubleLE());
    },
  });
  from.node.runtime.scope.every(8000 / kilobits, () => {
    const bytes = Buffer.alloc(1000);
    bytes.writeDoubleLE(clock.now());
    from.node.mesh.send(to.address, protocol, [Packet.of(bytes)]);
  });
  return {
    kilobits: () => (tally.packets * 8000) / (clock.now() - tally.since),
    delays: tally.delays,
  };
}

const limit = (node, kilobits) =>
  node.sections.push(section('node', 'node', { rate_limit: `${kilobits}` }));
const assertNear = (value, wanted) =>
  assert.ok(Math.abs(value / wanted - 1) < 0.15, `${value}, not ${wanted}`);

test('a flood is held to the limit by dropping, not by delay, and a ping passes it', async () => {
  const net = Net.line(2).withoutDht();
  const [a, b] = net.nodes;
  limit(a, 1000);
  await net.boot();
  const { kilobits, delays } = flood(net, a, b, 4000);
  await net.advance(5000);
  assertNear(kilobits(), 950);
  assert.ok(Math.max(...delays) <= 10 + 100 + 10);
  const { received, rttMs } = await a.run(pingCommand, { address: b.address, count: 10 });
  assert.ok(received === 10 && rttMs.max <= 20 + 10, `${rttMs.max} ms`);
  assert.equal([a.counter('link.downs'), b.counter('link.dropped_over_rate')], [0, 0]);

  a.sections.pop();
  await a.reload();
  await net.advance(100);
  assert.is(a.node.links.queues.bytes, 0);
  assert.is(delays.at(-1), 10);
});

test('the limit also holds a peer that ignores it; a peer section outranks the node', async () => {
  const net = Net.line(2).withoutDht();
  const [a, b] = net.nodes;
  limit(b, 100);
  b.sections.push(section('peer', null, { public_key: a.id.publicKey, rate_limit: '1000' }));
  await net.boot();
  const { kilobits } = flood(net, a, b, 4000);
  await net.advance(5000);
  assertNear(kilobits(), 1000);
});

test('at a relay, a flooder starves neither another peer nor its own control messages', async () => {
  const net = new Net(4, [
    [0, 2],
    [1, 2],
    [2, 3],
  ]).withoutDht();
  const [greedy, modest, relay, sink] = net.nodes;
  relay.sections.push(section('peer', null, { public_key: sink.id.publicKey, rate_limit: '2000' }));
  await net.boot(3000);
  const [large, small] = [flood(net, greedy, sink, 5000), flood(net, modest, sink, 800, FLOOD + 1)];
  await net.advance(5000);
  assertNear(small.kilobits(), 800);
  assertNear(large.kilobits(), 1050);
  assert.ok(Math.max(...small.delays.slice(100)) <= 20 + 15);
  const { received, rttMs } = await greedy.run(pingCommand, { address: sink.address, count: 10 });
  assert.ok(received === 10 && rttMs.max <= 40 + 20, `${rttMs.max} ms`);
});

test('requests wait for a window, so that a burst of large ones is each handled once', async () => {
  const net = await Net.line(2).withoutDht().boot();
  const [a, b] = net.nodes;
  const topic = defineTopic({ name: 'large', request: field.bytes(30_000), reply: v.null() });
  const { scope } = b.node.runtime;
  let [handled, atOnce, most] = [0, 0, 0];
  b.node.messages.server.serve(scope, topic, async () => {
    handled++;
    most = Math.max(most, ++atOnce);
    await scope.sleep(100);
    atOnce--;
    return null;
  });
  const ask = () =>
    a.node.messages.client.request(a.node.runtime.scope, b.address, topic, new Uint8Array(30_000));
  await net.world.clock.wait(Promise.all(Array.from({ length: 40 }, ask)));
  // Two fill one plugin's half of the window.
  assert.equal([handled, most], [40, 2]);
});

test.run();
