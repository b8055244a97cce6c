import { createHash } from 'node:crypto';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, Protocol, concat, uintBytes, utf8 } from '../../core/index.ts';
import { channelsCommand } from '../../plugins/channel/manifest.ts';
import { Random } from '../../targets/sim/random.ts';
import { Net, hopsOf, rejection, section } from '../support/net.js';

const MIB = 1 << 20;
const hashOf = (bytes) => createHash('sha256').update(bytes).digest('hex');
const noise = (length) => new Random(length).bytes(length);

/** Records what a channel tells its user, and writes `bytes` as fast as it takes them. */
function use(channel, bytes) {
  const hash = createHash('sha256');
  const seen = { channel, read: 0, written: 0, hash: () => hash.copy().digest('hex') };
  const write = () => {
    while (bytes && seen.written < bytes.length) {
      const chunk = bytes.subarray(seen.written, seen.written + 50_000);
      seen.written += chunk.length;
      if (!channel.write(chunk)) return;
    }
    if (bytes) channel.end();
  };
  channel.start({
    onData(data) {
      seen.read += data.length;
      hash.update(data);
    },
    onEnd: () => (seen.hasEnded = true),
    onDrain: write,
    onClose: (error) => (seen.outcome = error ?? 'done'),
  });
  write();
  return seen;
}

let ports = 0;

/** Both ends of a new channel. */
async function openBetween(net, from, to, kind = 'stream') {
  const port = `port ${ports++}`;
  let far;
  to.service('channel').listen({ kind, port, allow: ['*'] }, (channel) => (far = channel));
  const near = await net.world.clock.wait(from.service('channel').open(to.address, kind, port));
  return [near, far];
}

function limitRate(node, other, mbits) {
  node.sections = node.sections.map((text) =>
    text.includes(other.id.publicKey) ? `${text}\toption rate_limit '${mbits * 1000}'\n` : text,
  );
}

for (const loss of [0, 0.05, 0.25]) {
  test(`both ways arrive whole and once at ${100 * loss}% loss, and the channel ends`, async () => {
    const net = await Net.line(3).withoutDht().boot(3000);
    const [a, b, c] = net.nodes;
    const [near, far] = await openBetween(net, a, c);
    net.setLink(a, b, { loss });
    const [there, back] = [noise(2 * MIB), noise(MIB / 2 + 1)];
    const ends = [use(near, there), use(far, back)];
    await net.timeUntil(() => ends.every(({ outcome }) => outcome), 200_000);
    assert.equal(
      ends.map(({ outcome, hash }) => [outcome, hash()]),
      [back, there].map((bytes) => ['done', hashOf(bytes)]),
    );
    assert.is(a.counter('channel.resent') > 0, loss > 0);
    assert.equal([await a.run(channelsCommand), await c.run(channelsCommand)], [[], []]);
  });
}

test('a stream outlives the relay that it used', async () => {
  const net = await Net.ring(4).withoutDht().boot(5000);
  const [a, , c] = net.nodes;
  const [near, far] = await openBetween(net, a, c);
  const bytes = noise(8 * MIB);
  const [, reader] = [use(near, bytes), use(far)];
  await net.timeUntil(() => reader.read > 0);
  net.nodes.find(({ address }) => address === hopsOf(a, c)[0]).crash();
  assert.ok(reader.read < bytes.length / 2);
  await net.timeUntil(() => reader.hasEnded, 10_000);
  assert.is(reader.hash(), hashOf(bytes));
});

test('a reader that rests stops the writer, for as long as it likes', async () => {
  const net = await Net.line(2).withoutDht().boot();
  const [near, far] = await openBetween(net, ...net.nodes);
  const bytes = noise(6 * MIB);
  const [writer, reader] = [use(near, bytes), use(far)];
  far.pause();
  await net.advance(200_000);
  assert.is(reader.read, 0);
  assert.ok(writer.written < 1.3 * MIB, `${writer.written} bytes were taken`);
  far.resume();
  await net.timeUntil(() => reader.hasEnded, 2000);
  assert.is(reader.hash(), hashOf(bytes));
});

test('many resting readers stay within the budget, and stop no other channel', async () => {
  const net = await Net.line(2).withoutDht().boot();
  const bytes = noise(2 * MIB);
  const pairs = [];
  for (let i = 0; i < 21; i++) {
    const [near, far] = await openBetween(net, ...net.nodes);
    pairs.push([use(near, bytes), use(far)]);
    if (i < 20) far.pause();
  }
  await net.timeUntil(() => pairs[20][1].hasEnded);
  const taken = pairs.slice(0, 20).reduce((sum, [{ written }]) => sum + written, 0);
  assert.ok(taken < 18 * MIB, `${taken} bytes are held by the two nodes`);
  const resent = net.nodes[0].counter('channel.resent');
  await net.advance(5000);
  assert.is(net.nodes[0].counter('channel.resent'), resent, 'it should wait, not repeat itself');

  pairs.forEach(([, { channel }]) => channel.resume());
  await net.timeUntil(() => pairs.every(([, reader]) => reader.hasEnded));
  assert.ok(pairs.every(([, reader]) => reader.hash() === hashOf(bytes)));
});

test('two senders share a narrow relay equally, though one has four channels', async () => {
  const net = new Net(4, [
    [0, 2],
    [1, 2],
    [2, 3],
  ]).withoutDht();
  const [a, b, relay, sink] = net.nodes;
  limitRate(relay, sink, 8);
  await net.boot(5000);
  const readers = [];
  for (const from of [a, b, b, b, b]) {
    const [near, far] = await openBetween(net, from, sink);
    use(near, noise(8 * MIB));
    readers.push(use(far));
  }
  await net.advance(6000);
  const total = readers.reduce((sum, { read }) => sum + read, 0);
  assert.ok(total > 4.5e6 && total < 6.5e6, `${total} bytes in all`);
  assert.ok(Math.abs(readers[0].read / total - 0.5) < 0.1, `${readers[0].read} of ${total}`);
});

test('messages arrive at most once, and are refused when too large or too many', async () => {
  const net = await Net.line(2).withoutDht().boot();
  const [near, far] = await openBetween(net, ...net.nodes, 'messages');
  const heard = [];
  far.onMessage = (message) => heard.push(message[0]);
  assert.not.ok(near.send(new Uint8Array(1490)));
  net.setLink(...net.nodes, { loss: 0.2 });
  for (let i = 0; i < 200; i++) {
    near.send(new Uint8Array(1489).fill(i));
    await net.advance(20);
  }
  assert.is(new Set(heard).size, heard.length);
  assert.ok(heard.length > 120 && heard.length < 190, `${heard.length} arrived`);
  assert.ok(Array.from({ length: 1000 }, () => near.send(utf8('x'))).includes(false));
});

test('a closed port and a forbidden one look alike, and one node gets 64 channels', async () => {
  const net = await Net.line(3).withoutDht().boot(3000);
  const [a, b, c] = net.nodes;
  const terms = { kind: 'stream', port: 'ssh', allow: [a.id.publicKey] };
  b.service('channel').listen(terms, () => {});
  assert.throws(() => b.service('channel').listen(terms, () => {}), /taken/);
  const open = (from, ...args) =>
    net.world.clock.wait(from.service('channel').open(b.address, ...args));
  for (const args of [
    [c, 'stream', 'ssh'],
    [a, 'stream', 'web'],
    [a, 'messages', 'ssh'],
  ]) {
    assert.match((await rejection(open(...args))).message, 'closed, or not open to this key');
  }
  for (let i = 0; i < 64; i++) await open(a, 'stream', 'ssh');
  assert.match((await rejection(open(a, 'stream', 'ssh'))).message, 'too many channels');
});

test('a hang-up, a restart and a death each end a channel with their own error', async () => {
  const net = await Net.line(2).withoutDht().boot();
  const [a, b] = net.nodes;
  const outcomeAfter = async (event) => {
    const [near, far] = await openBetween(net, a, b);
    const seen = use(near);
    await net.advance(100_000);
    assert.is(seen.outcome, undefined);
    await event(far);
    await net.timeUntil(() => seen.outcome, 62_000);
    return seen.outcome;
  };
  assert.is(await outcomeAfter((far) => far.close('bye\x1b[2J')), 'the far end broke off: bye?[2J');
  const restart = () => {
    b.crash();
    return b.boot();
  };
  assert.match(await outcomeAfter(restart), 'does not know this channel');
  assert.is(await outcomeAfter(() => b.crash()), 'no answer for 60 s');
});

test('a changed service section leaves the other channels alone', async () => {
  const net = await Net.line(2).withoutDht().boot();
  const [near] = await openBetween(net, ...net.nodes);
  const seen = use(near);
  const [, b] = net.nodes;
  b.sections.push(section('service', null, { name: 'ssh', address: '22', allow: '*' }));
  assert.equal(await b.reload(), ['channel']);
  await net.advance(30_000);
  assert.is(seen.outcome, undefined);
});

test('no frame harms the node, and nobody but the far end can touch a channel', async () => {
  const net = await Net.line(3).withoutDht().boot(3000);
  const [a, b, c] = net.nodes;
  const random = new Random(7);
  const numbers = [];
  const send = a.node.mesh.send.bind(a.node.mesh);
  a.node.mesh.send = (address, protocol, packets) => {
    if (protocol === Protocol.Channel) numbers.push(packets[0].view(1).slice(0, 4));
    send(address, protocol, packets);
  };
  const below = (limit) => Math.floor(random.next() * limit);
  const junk = (types) => {
    const counts = Array.from({ length: below(5) }, () => uintBytes(below(4) ** below(9), 6));
    const frame = concat([below(types)], numbers.at(-1), ...counts, random.bytes(below(3) * 20));
    return Packet.of(frame.subarray(0, below(10) === 0 ? below(8) : frame.length));
  };

  for (let round = 0; round < 40; round++) {
    const [near, far] = await openBetween(net, a, b);
    use(near, noise(3000));
    const seen = use(far, noise(200_000));
    if (round % 2) far.pause();
    const forger = round === 0 ? c : a;
    for (let i = 0; i < 30; i++) {
      const frames = Array.from({ length: 5 }, () => junk(round % 4 ? 4 : 8));
      forger.node.mesh.send(b.address, Protocol.Channel, frames);
      await net.advance(2);
    }
    await net.advance(500);
    if (forger === c) assert.equal([seen.outcome, seen.hash()], ['done', hashOf(noise(3000))]);
    near.close();
  }
  assert.ok(b.counter('channel.malformed') > 0);
  assert.ok(b.node.kernel.supervisor.status().every(({ failures }) => failures === 0));
});

test.run();
