import { test } from 'uvu';
import * as assert from 'uvu/assert';
import * as v from 'valibot';
import {
  MAX_MESSAGE_BYTES,
  Packet,
  Protocol,
  RequestFailed,
  concat,
  defineTopic,
  field,
  parseAddress,
  readUint32,
  uintBytes,
  utf8,
} from '../../core/index.ts';
import { Kind } from '../../core/net/link/kinds.ts';
import { LabelPath } from '../../core/net/mesh/switch.ts';
import { Net, hopsOf, reaches, rejection } from '../support/net.js';

function ipv6(source, destination, payload = utf8('payload'), nextHeader = 17) {
  const header = [0x60, 0, 0, 0, ...uintBytes(payload.length, 2), nextHeader, 64];
  return concat(header, parseAddress(source), parseAddress(destination), payload);
}

const portTo = (from, to) => from.node.links.to(to.address).port;

test('an IP packet crosses relays whole, and they cannot read it', async () => {
  const net = await Net.line(4).boot();
  const [a, relay, , d] = net.nodes;
  const seen = [];
  const forward = relay.node.mesh.fabric.receive.bind(relay.node.mesh.fabric);
  relay.node.mesh.fabric.receive = (link, packets) => {
    seen.push(...packets.map((packet) => packet.view().slice()));
    forward(link, packets);
  };
  const packet = ipv6(a.address, d.address, utf8('nobody else may read this'));
  a.host.tun.inject(packet);
  await net.advance(500);
  assert.equal(d.host.tun.written, [packet]);
  assert.ok(seen.length > 0);
  assert.not(Buffer.concat(seen).includes('nobody else'));
});

test('a packet for a neighbour is sealed once', async () => {
  const net = await Net.line(2).boot();
  const [a, b] = net.nodes;
  const captured = net.capture();
  a.host.tun.inject(ipv6(a.address, b.address, new Uint8Array(960)));
  assert.equal(
    captured.map(({ bytes }) => bytes.length),
    [1000 + 27],
  );
  assert.is(a.counter('session.handshakes'), 0);
});

test("a packet whose source is not its sender's is dropped, at either end", async () => {
  const net = await Net.line(3).boot();
  const [a, b, c] = net.nodes;
  a.host.tun.inject(ipv6(b.address, c.address));
  assert.is(a.counter('tun.dropped_spoofed'), 1);
  a.node.mesh.send(c.address, Protocol.Ipv6, [
    Packet.of(ipv6(b.address, c.address)),
    Packet.of(ipv6(a.address, b.address)),
  ]);
  b.node.mesh.send(c.address, Protocol.Ipv6, [
    Packet.of(ipv6(a.address, c.address)),
    Packet.of([0x60]),
  ]);
  await net.advance(500);
  assert.equal([c.counter('tun.dropped_spoofed'), c.host.tun.written], [4, []]);
});

test('too large a packet gets Packet Too Big, and an absent address Destination Unreachable', async () => {
  const net = await Net.line(2).boot();
  const [a, b] = net.nodes;
  const large = ipv6(a.address, b.address, new Uint8Array(1400));
  a.host.tun.inject(large);
  a.host.tun.inject(ipv6(a.address, 'fc00::1'));
  a.host.tun.inject(ipv6(a.address, 'fc00::2', Uint8Array.of(1, 0, 0, 0), 58));
  await net.advance(4000);

  const [tooBig, unreachable, ...rest] = a.host.tun.written;
  assert.equal([tooBig[40], readUint32(tooBig, 44), tooBig.length], [2, 1380, 1280]);
  assert.equal(tooBig.slice(48), large.slice(0, 1232));
  assert.equal([unreachable[40], unreachable[41]], [1, 3]);
  assert.equal(rest, [], 'an error earns no error');
});

test('packets sent before any link is up wait for their route, in order and within a limit', async () => {
  const net = await Net.line(3).boot(0);
  const [a, , c] = net.nodes;
  for (let i = 0; i < 100; i++) a.host.tun.inject(ipv6(a.address, c.address, Uint8Array.of(i)));
  await net.advance(1000);
  assert.equal(
    c.host.tun.written.map((packet) => packet[40]),
    [...Array(64).keys()],
  );
  assert.is(a.counter('mesh.dropped_queue_full'), 36);
});

test('a broken hop is reported to the sender, by its ports', async () => {
  const net = await Net.line(3).boot();
  const [a, b, c] = net.nodes;
  const reports = [];
  a.node.mesh.fabric.events.onBrokenHop = (ports) => reports.push(ports);
  const ports = [portTo(a, b), portTo(b, c), 300];
  new LabelPath(a.node.mesh.fabric, [...ports, 1]).send([Packet.of([1])]);
  await net.advance(100);
  assert.equal(reports, [ports]);
});

test('a sender cannot make a packet circle or bounce', async () => {
  const net = await new Net(4, [
    [0, 1],
    [1, 2],
    [2, 3],
    [3, 1],
  ]).boot(10_000);
  const [a, b, c, d] = net.nodes;
  const total = (name) => net.nodes.reduce((sum, node) => sum + node.counter(name), 0);
  const forwarded = total('switch.forwarded');
  const circle = [portTo(b, c), portTo(c, d), portTo(d, b)];
  new LabelPath(a.node.mesh.fabric, [portTo(a, b), ...Array(30).fill(circle).flat()]).send([
    Packet.of([1]),
  ]);
  new LabelPath(a.node.mesh.fabric, [portTo(a, b), portTo(b, a), portTo(a, b)]).send([
    Packet.of([1]),
  ]);
  await net.advance(2000);
  assert.is(total('switch.dropped_looping'), 2);
  assert.ok(total('switch.forwarded') - forwarded <= 7);
});

test('traffic takes the other way round a ring soon after a link dies, and comes back', async () => {
  const net = await Net.ring(5).boot();
  const [a, b, c, d, e] = net.nodes;
  const stream = net.stream(a, c);
  await net.advance(1000);
  assert.equal(hopsOf(a, c), [b.address, c.address]);
  net.setLink(b, c, { loss: 1 });
  await net.advance(3000);
  assert.equal(hopsOf(a, c), [e.address, d.address, c.address]);
  assert.ok(stream.longestGap() < 1400, `a gap of ${stream.longestGap()} ms`);
  net.setLink(b, c, { loss: 0 });
  await net.timeUntil(() => hopsOf(a, c).length === 2, 5000);
});

test('a session with a node that restarted is replaced at once', async () => {
  const net = await Net.line(3).boot();
  const [a, , c] = net.nodes;
  assert.ok(await reaches(c, a));
  a.crash();
  await a.boot();
  await net.advance(500);
  const stream = net.stream(c, a);
  assert.ok((await net.timeUntil(() => stream.arrivals.length > 0)) < 200);
});

test('an idle session is forgotten, and the next packet is not lost for it', async () => {
  const net = await Net.line(3).boot();
  const [a, , c] = net.nodes;
  for (const idleMs of [0, 115_000, 135_000, 185_000]) {
    await net.advance(idleMs);
    assert.ok(await reaches(a, c), `after ${idleMs} ms`);
  }
  await net.advance(200_000);
  assert.is(a.node.mesh.sessions.size + c.node.mesh.sessions.size, 0);
});

const reverse = defineTopic({
  name: 'reverse',
  request: field.bytes(0, 1e6),
  reply: field.bytes(0, 1e6),
});

function asker(net, from, to) {
  const { scope } = from.node.runtime;
  return (topic, body) =>
    net.world.clock.wait(
      from.node.messages.client.request(scope, to.address, topic, body, { timeoutMs: 30_000 }),
    );
}

test('large requests and replies get through heavy loss, and are handled once', async () => {
  const net = await Net.line(3).boot();
  const [a, b, c] = net.nodes;
  let handled = 0;
  c.node.messages.server.serve(c.node.runtime.scope, reverse, (bytes) => {
    handled++;
    return bytes.slice().reverse();
  });
  net.setLink(a, b, { loss: 0.25 });
  for (const length of [0, 1120, 5000, 65_536]) {
    const body = net.world.random.bytes(length);
    assert.equal(await asker(net, a, c)(reverse, body), body.slice().reverse());
  }
  assert.is(handled, 4);
});

test('a request that is unknown, malformed, refused or too large fails with its cause', async () => {
  const net = await Net.line(2).boot();
  const [a, b] = net.nodes;
  const causeOf = async (topic, body) => (await rejection(asker(net, a, b)(topic, body))).message;
  assert.match(await causeOf(reverse, new Uint8Array(1)), 'no plugin there serves this');
  b.node.messages.server.serve(b.node.runtime.scope, reverse, () => {
    throw new RequestFailed('not today');
  });
  assert.match(await causeOf(reverse, new Uint8Array(1)), 'not today');
  assert.match(await causeOf({ ...reverse, request: v.string() }, 'text'), 'malformed request');
  assert.match(await causeOf(reverse, new Uint8Array(MAX_MESSAGE_BYTES)), 'at most');
});

test('unfinished requests hold a bounded share of memory', async () => {
  const net = await Net.line(2).withoutDht().boot();
  const [a, b] = net.nodes;
  for (let id = 0; id < 2000; id++) {
    a.node.mesh.send(b.address, Protocol.Message, [
      Packet.of([1], uintBytes(id, 4), [0, 2], new Uint8Array(1000)),
    ]);
  }
  await net.advance(100);
  const { server } = b.node.messages;
  assert.ok(server.bytes > 200_000 && server.bytes <= 256 << 10);
  assert.ok(await reaches(a, b));
  await net.advance(11_000);
  assert.is(server.bytes, 0);
});

test('no packet, at any layer, makes a node throw', async () => {
  const net = Net.line(3);
  const captured = net.capture();
  await net.boot();
  const [a, b, c] = net.nodes;
  assert.ok(await reaches(a, c));
  net.world.tap = undefined;
  const { random } = net.world;
  const smallBytes = () =>
    random.bytes(random.below(40)).map((byte) => (random.below(3) ? byte % 8 : byte));
  const damaged = () => {
    const bytes = captured[random.below(captured.length)].bytes.slice(0, 1 + random.below(400));
    bytes[random.below(bytes.length)] ^= 1 << random.below(8);
    return bytes;
  };
  const link = a.node.links.to(b.address);
  const path = new LabelPath(a.node.mesh.fabric, [link.port, portTo(b, c)]);
  for (let i = 0; i < 3000; i++) {
    net.inject(b, i % 2 ? smallBytes() : damaged());
    link.carry([
      Packet.of([Kind.Direct + random.below(4)], smallBytes()),
      Packet.of([1 + random.below(2)], smallBytes()),
    ]);
    path.send([Packet.of(i % 2 ? smallBytes() : damaged())]);
    a.node.mesh.send(c.address, random.below(4), [Packet.of(smallBytes())]);
    a.host.tun.inject(smallBytes());
    await net.advance(1);
  }
  assert.ok(b.counter('switch.dropped_malformed') > 0 && c.counter('messages.malformed') > 0);
  assert.ok(await reaches(a, c));
});

test.run();
