/** Both kinds of UDP socket, on loopback. */
import { constants } from 'node:os';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { HEADROOM, MAX_PACKET_BYTES, Packet, TAILROOM } from '../../core/index.ts';
import { nodeNetwork } from '../../targets/node/network.ts';
import { MAX_CACHED_REMOTES, RemoteCache } from '../../targets/linux/devices/udp-common.ts';
import { addon } from '../support/device-addon.js';
import { noise, until } from '../support/device-packets.js';

const KINDS = {
  offloaded: { network: nodeNetwork(addon), offload: true },
  batched: { network: nodeNetwork(addon), offload: false },
  plain: { network: nodeNetwork(undefined), offload: true },
};

const opened = [];
test.after.each(() => opened.splice(0).forEach((socket) => socket.close()));

async function open({ network, offload }, { host = '127.0.0.1', port = 0, onBatch } = {}) {
  const end = { received: [], batches: [], senders: [], dropped: 0 };
  const onPackets = (packets, from) => {
    for (const packet of packets) {
      assert.ok(packet.start >= HEADROOM && packet.bytes.length - packet.end >= TAILROOM);
      end.received.push(Buffer.from(packet.view()).toString('hex'));
      end.senders.push(from);
      packet.prepend(8);
    }
    end.batches.push(packets.length);
    onBatch?.(end);
  };
  const onDrop = (count) => (end.dropped += count);
  end.socket = await network.openUdp({ host, port, offload, onPackets, onDrop });
  end.send = (to, packets) => end.socket.remote(host, to.socket.port).send(packets);
  opened.push(end.socket);
  return end;
}

/** Packets in one buffer, as from a device, so that they can be sent in GSO batches. */
function packetsOf(lengths) {
  const bytes = noise(lengths.length + Math.max(...lengths));
  return lengths.map((length, index) => new Packet(bytes, index, index + length));
}

const repeat = (count, length) => Array(count).fill(length);
const hex = (packets) => packets.map((packet) => Buffer.from(packet.view()).toString('hex'));

/** An addon that records its sends, and fails those for which `errnoFor` gives a number. */
function spied(errnoFor = () => undefined) {
  const limits = [];
  const udpSend = (fd, to, buffer, table, count, first, segmentLimit, ecn) => {
    limits.push(segmentLimit);
    const errno = errnoFor(table[2 * first + 1], segmentLimit);
    return errno ? -errno : addon.udpSend(fd, to, buffer, table, count, first, segmentLimit, ecn);
  };
  return { network: nodeNetwork({ ...addon, udpSend }), offload: true, limits };
}

for (const [name, kind] of Object.entries(KINDS)) {
  for (const host of ['127.0.0.1', '::1']) {
    test(`${name} on ${host} talks with every kind, in order`, async () => {
      const shapes = [
        [0, 0, 1, 500, 500, 20, 500, 500, 0, 900, MAX_PACKET_BYTES],
        repeat(50, 1400),
        repeat(140, 30),
      ];
      for (const otherKind of Object.values(KINDS)) {
        const [here, there] = [await open(kind, { host }), await open(otherKind, { host })];
        const expected = [];
        for (const lengths of shapes) {
          const packets = [Packet.of([1]), ...packetsOf(lengths)];
          expected.push(...hex(packets));
          here.send(there, packets);
          for (const packet of packets) packet.bytes.fill(0);
          await until(() => there.received.length >= expected.length);
        }
        assert.equal(there.received, expected);
        const [from, ...others] = new Set(there.senders);
        assert.equal([from.host, from.port, others], [host, here.socket.port, []]);
        from.send([Packet.of([7])]);
        await until(() => here.received[0] === '07');
        assert.is(here.dropped + there.dropped, 0);
      }
    });
  }

  test(`${name} counts what is too large to send or to receive, and carries on`, async () => {
    const [here, there] = [await open(kind), await open(kind)];
    here.send(there, packetsOf([70_000, MAX_PACKET_BYTES + 1, MAX_PACKET_BYTES + 1, 1]));
    here.socket.remote('127.0.0.1', 0).send(packetsOf([5, 5]));
    await until(() => there.received.length === 1 && there.dropped === 2 && here.dropped === 3);
  });

  test(`${name} tells senders apart`, async () => {
    const there = await open(kind);
    const senders = [await open(KINDS.offloaded), await open(KINDS.offloaded)];
    const order = [0, 1, 1, 0, 1, 0, 0];
    for (const index of order) senders[index].send(there, [Packet.of([index])]);
    await until(() => there.received.length === order.length);
    assert.equal(
      there.senders.map(({ port }) => port),
      there.received.map((index) => senders[Number(index)].socket.port),
    );
  });

  test(`${name} can be closed twice, and from its own callback`, async () => {
    const here = await open(KINDS.offloaded);
    const there = await open(kind, { onBatch: ({ socket }) => socket.close() });
    here.send(there, packetsOf(repeat(200, 10)));
    await until(() => there.batches.length > 0);
    // The next socket gets the same descriptor, and must not suffer for it.
    const next = await open(kind);
    there.socket.close();
    there.send(here, [Packet.of([1])]);
    next.send(here, [Packet.of([2])]);
    await until(() => here.received.length > 0);
    assert.equal([here.received, there.batches.length], [['02'], 1]);
  });

  test(`${name} explains a bad address`, async () => {
    const failure = (options) => open(kind, options).then(assert.unreachable, String);
    const { socket } = await open(kind);
    assert.match(await failure({ port: socket.port }), /127\.0\.0\.1 UDP port \d+: address in use/);
    assert.match(await failure({ host: 'localhost' }), /not an IPv4 address/);
    assert.match(await failure({ port: 65536 }), /not a UDP port/);
    assert.throws(() => socket.remote('::1', 1), /not an IPv4 address/);
    const ipv6 = await open(kind, { host: '::1' });
    assert.is(ipv6.socket.remote('0:0::0001', 1).host, '::1');
  });
}

test('a socket names its features', async () => {
  const ends = await Promise.all(Object.values(KINDS).map((kind) => open(kind)));
  const features = ends.map(({ socket }) => socket.features);
  assert.equal(features, [['batches', 'gso', 'gro'], ['batches'], []]);
});

test('a flood comes in full batches, and leaves time for others', async () => {
  const here = await open(KINDS.batched);
  let atFirstMicrotask;
  const onBatch = ({ received }) => queueMicrotask(() => (atFirstMicrotask ??= received.length));
  const there = await open(KINDS.offloaded, { onBatch });
  // GSO batches, because an unprivileged socket's buffer may not hold so many lone packets.
  (await open(KINDS.offloaded)).send(there, packetsOf(repeat(4096, 16)));
  await until(() => there.received.length === 4096);
  assert.ok(atFirstMicrotask < 4096);
  there.batches.length = 0;
  here.send(there, packetsOf(repeat(150, 64)));
  await until(() => there.received.length === 4096 + 150);
  assert.equal(there.batches, [128, 22]);
});

test('many long GSO batches at once arrive whole', async () => {
  const [here, there] = [await open(KINDS.offloaded), await open(KINDS.offloaded)];
  const packets = packetsOf(repeat(12, [...repeat(5, 1400), 9]).flat());
  here.send(there, packets);
  await until(() => there.received.length === packets.length);
  assert.equal(there.received, hex(packets));
});

for (const [errno, limit] of Object.entries({ EIO: 0, EINVAL: 1399, EMSGSIZE: 1399 })) {
  test(`after ${errno} for a GSO batch, one remote sends singly for a while`, async () => {
    const kind = spied((length, longest) => longest >= 1400 && constants.errno[errno]);
    const [here, there] = [await open(kind), await open(KINDS.batched)];
    const remote = here.socket.remote('127.0.0.1', there.socket.port);
    const send = () => remote.send(packetsOf([1400, 1400]));
    send();
    send();
    here.send(there, packetsOf([1400, 1400]));
    for (let sent = 6; sent < 6 + 1023; sent++) {
      await until(() => there.received.length > sent - 50);
      remote.send(packetsOf([1]));
    }
    send();
    const lowered = repeat(1023, limit);
    assert.equal(kind.limits, [65535, limit, limit, 65535, limit, ...lowered, 65535, limit]);
    await until(() => there.received.length === 8 + 1023);
    assert.is(here.dropped, 0);
  });
}

test('a full send buffer drops the batch after one try', async () => {
  const kind = spied(() => constants.errno.EAGAIN);
  const here = await open(kind);
  here.send(here, packetsOf(repeat(50, 100)));
  assert.equal([here.dropped, kind.limits.length], [50, 1]);
});

test('the plain socket holds a bounded amount for sending', async () => {
  const [here, there] = [await open(KINDS.plain), await open(KINDS.batched)];
  here.send(there, packetsOf(repeat(1000, 1700)));
  assert.ok(here.dropped > 300 && here.dropped < 1000);
  here.dropped = 0;
  await until(() => there.received.length > 0);
  here.send(there, packetsOf([1700]));
  assert.is(here.dropped, 0);
});

test('the cache of senders is bounded', () => {
  const cache = new RemoteCache();
  const keys = [...Array(3 * MAX_CACHED_REMOTES).keys()];
  for (const key of keys) cache.add(key, {});
  assert.is(keys.filter((key) => cache.get(key)).length, MAX_CACHED_REMOTES);
});

test('without the addon there is no TUN, but names resolve', async () => {
  const { network } = KINDS.plain;
  assert.throws(() => network.openTun({}), /TUN needs the addon/);
  assert.equal(await network.resolve('::1'), ['::1']);
  assert.match(await network.resolve('').catch(String), /empty host name/);
});

test.run();
