/** What a node does unasked: its keys, its timers and its own traffic. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, toHex } from '../../core/index.ts';
import { SimNode } from '../../tools/sim/sim-node.ts';
import { Net, logOf, reaches, secretOf, section } from '../support/net.js';

const warningOf = ({ node }) => node.runtime.twins.warning;

function addTwin(net, index, neighbour) {
  const twin = new SimNode(net.world, '10.0.1.1', secretOf(index));
  twin.dial(neighbour);
  net.nodes.push(twin);
  return twin;
}

test('no key seals twice under one nonce, through batches, probes, loss and renewals', async () => {
  const net = Net.line(3);
  const used = new Set();
  const keys = new Set();
  const { crypto } = net.world;
  const packetCipher = (name, sendKey, receiveKey) => {
    const key = toHex(sendKey);
    assert.not.ok(keys.has(key), 'a key came twice');
    keys.add(key);
    const cipher = crypto.packetCipher(name, sendKey, receiveKey);
    const seal = (packets, first, headerBytes) => {
      for (let nonce = first; nonce < first + packets.length; nonce++) {
        assert.not.ok(used.has(`${key} ${nonce}`), 'a nonce came twice');
        used.add(`${key} ${nonce}`);
      }
      cipher.seal(packets, first, headerBytes);
    };
    return { ...cipher, seal };
  };
  net.world.crypto = { ...crypto, packetCipher };
  for (const node of net.nodes) {
    node.sections.push(section('node', 'node', { rekey_interval: '1' }));
  }
  const [a, b, c] = net.nodes;
  net.setLink(a, b, { loss: 0.1, mtu: 900 });
  const captured = net.capture();
  await net.boot();
  for (let i = 0; i < 200; i++) {
    const batch = Array.from({ length: 1 + (i % 20) }, () => Packet.allocate(50 * (i % 28)));
    a.node.mesh.send(c.address, 200, batch);
    const handshakes = captured.filter(({ bytes }) => bytes[0] <= 2);
    const { bytes, fromIp, fromPort, toIp } = handshakes[net.world.random.below(handshakes.length)];
    net.inject({ ip: toIp }, bytes, fromIp, fromPort);
    await net.advance(50);
  }
  assert.ok(keys.size > 40 && used.size > 5000, `${keys.size} keys, ${used.size} nonces`);
});

test('keys whose counter has run out seal nothing more, and are replaced', async () => {
  const net = await Net.line(2).withoutDht().boot();
  const [a, b] = net.nodes;
  const { keyring } = a.node.links.to(b.address);
  const keys = keyring.current;
  const allButTwo = 2 ** 30 - 2 - keys.inBand.reserve(0);
  keys.inBand.reserve(allButTwo);
  keys.countSealed(allButTwo);
  const batch = (length) => Array.from({ length }, () => Packet.allocate(1));
  assert.equal(
    [3, 2, 1].map((length) => keys.seal(batch(length))),
    [false, true, false],
  );
  assert.ok((await reaches(a, b)) || (await reaches(a, b)));
  assert.is.not(keyring.current, keys);
});

test('twins at one neighbour are both told within a minute', async () => {
  const net = Net.line(2);
  const twin = addTwin(net, 1, net.nodes[0]);
  await net.boot();
  await net.timeUntil(() => warningOf(twin) && warningOf(net.nodes[1]));
  assert.is(warningOf(net.nodes[0]), undefined);
});

test('twins far apart are told by a node that both talk to', async () => {
  const net = Net.line(6);
  const twin = addTwin(net, 0, net.nodes[5]);
  await net.boot();
  await net.timeUntil(() => warningOf(twin) && warningOf(net.nodes[0]), 600_000);
});

test('a node that restarts again and again is no twin, however late its packets come', async () => {
  const net = await Net.line(3).boot();
  const [a, b, c] = net.nodes;
  for (let i = 0; i < 30; i++) {
    net.setLink(a, b, { delayMs: [10, 400, 30][i % 3] });
    a.crash();
    await a.boot();
    a.node.mesh.send(c.address, 200, [Packet.allocate(1)]);
    await net.advance(50 + 97 * i);
  }
  assert.ok(await reaches(a, c));
  assert.not.match(net.nodes.map(logOf).join(), /two nodes|another node/);
});

test('control traffic is counted apart from data, and an idle hub has little and few timers', async () => {
  const net = await new Net(
    11,
    Array.from({ length: 10 }, (_, i) => [i + 1, 0]),
  ).boot(600_000);
  const [hub, a, b] = net.nodes;
  const bytes = (kind) => hub.counter(`link.${kind}_bytes_sent`);
  const [before, data, wire] = [bytes('control'), bytes('data'), hub.host.sentBytes];
  let wakings = 0;
  const setTimer = hub.host.setTimer.bind(hub.host);
  hub.host.setTimer = (ms, callback) => setTimer(ms, () => (wakings++, callback()));
  await net.advance(300_000);
  const perSecond = (bytes('control') - before) / 300;
  assert.ok(perSecond > 10 && perSecond < 200, `${perSecond} bytes a second`);
  assert.ok(bytes('control') - before < hub.host.sentBytes - wire);
  assert.ok(wakings / 300 < 6, `${wakings / 300} timers a second`);

  assert.is(bytes('data'), data);
  const stream = net.stream(a, b);
  await net.advance(2000);
  assert.ok(bytes('data') - data >= 500 * stream.arrivals.length && stream.arrivals.length > 0);
});

test('round trips that keep changing are told only so often', async () => {
  const net = await Net.line(3).withoutDht().boot(3000);
  const [a, b, c] = net.nodes;
  net.stream(a, b);
  const before = c.counter('routing.updates_received');
  for (let turn = 0; turn < 40; turn++) {
    net.setLink(a, b, { delayMs: turn % 2 ? 10 : 30 });
    await net.advance(4000);
  }
  const told = c.counter('routing.updates_received') - before;
  assert.ok(told > 2 && told < 20, `${told} updates`);
});

test.run();
