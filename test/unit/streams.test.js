/** Frames on streams, and in Ethernet payloads. */
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { MAX_PACKET_BYTES, Packet, Scope } from '../../core/index.ts';
import { Connections } from '../../plugins/common/stream/connections.ts';
import { RecordReader, RecordBuffers } from '../../plugins/common/stream/records.ts';
import { Card } from '../../plugins/ethernet/card.ts';
import { VirtualClock } from '../../targets/sim/clock.ts';

const hex = (packet) => Buffer.from(packet.view()).toString('hex');
const counter = () => ({ add() {} });

function rig() {
  const clock = new VirtualClock();
  const scope = new Scope(clock, assert.unreachable);
  const received = [];
  const port = { receive: (frames) => received.push(...frames.map(hex)), refresh() {} };
  const connections = new Connections({ scope, now: () => clock.now(), counter }, port);
  return { clock, scope, port, received, connections };
}

function fakeStream(host = '192.0.2.1', write = () => {}) {
  const stream = { host, remote: host, queuedBytes: 0, write, isClosed: false };
  return Object.assign(stream, {
    start: (events) => Object.assign(stream, events),
    close: () => (stream.isClosed = true),
  });
}

test('frames survive any cutting of the stream', () => {
  const frame = fc.uint8Array({ minLength: 2, maxLength: MAX_PACKET_BYTES, size: 'large' });
  const cuts = fc.array(fc.integer({ min: 1, max: 3000 }), { minLength: 1 });
  const property = fc.property(
    fc.array(frame, { maxLength: 80, size: 'max' }),
    cuts,
    (frames, sizes) => {
      const packets = frames.map((bytes) => Packet.of(bytes));
      const wire = new RecordBuffers().encode(packets);
      const [got, signals] = [[], []];
      const events = {
        onFrames: (some) => got.push(...some.map(hex)),
        onSignal: (one) => signals.push(one),
      };
      const reader = new RecordReader(new RecordBuffers(), events);
      for (let at = 0, i = 0; at < wire.length; i++) {
        assert.ok(
          reader.read(wire.subarray(at, (at += i % 3 === 0 ? 1 : sizes[i % sizes.length]))),
        );
      }
      assert.equal([got, signals], [packets.map(hex), [0]]);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('a stream that holds no records is closed, wherever its length is cut', () => {
  for (const pieces of [['GET / HTTP/1.1'], ['G', 'ET'], ['\0\0G', 'E']]) {
    const stream = fakeStream();
    rig().connections.accept(stream, { name: 'x' });
    pieces.forEach((piece) => stream.onData(Buffer.from(piece)));
    assert.ok(stream.isClosed, pieces.join());
  }
});

test('strangers are closed after a while, and a greedy host makes room for others', async () => {
  const { clock, connections } = rig();
  const streams = ['modest', ...Array(500).fill('greedy')].map((host) => fakeStream(host));
  streams.forEach((stream) => connections.accept(stream, { name: 'x' }));
  assert.equal(
    [streams[0].isClosed, streams.filter(({ isClosed }) => !isClosed).length],
    [false, 128],
  );
  await clock.advance(10_001);
  assert.ok(streams.every(({ isClosed }) => isClosed));
});

test('a far end that asks for echoes and reads none is closed', async () => {
  const { clock, connections } = rig();
  const stream = fakeStream('x', ({ length }) => (stream.queuedBytes += length));
  connections.accept(stream, { name: 'x' });
  for (let i = 0; i < 100; i++) stream.onData(new Uint8Array(20_000));
  await clock.advance(1);
  assert.ok(stream.isClosed && stream.queuedBytes < 600_000);
});

for (const [megabits, rttMs] of [
  [2, 40],
  [20, 10],
  [100, 100],
]) {
  test(`through an endless buffer at ${megabits} Mbit/s and ${rttMs} ms, the window fills the line but not the buffer`, async () => {
    const { clock, connections, received } = rig();
    let [freeAt, longestWait] = [0, 0];
    const near = fakeStream('far', (bytes) => {
      const copy = bytes.slice();
      freeAt = Math.max(freeAt, clock.now()) + (bytes.length * 8) / (megabits * 1000);
      longestWait = Math.max(longestWait, freeAt - clock.now());
      clock.setTimer(freeAt - clock.now() + rttMs / 2, () => far.onData(copy));
    });
    const far = fakeStream('near', (bytes) => clock.setTimer(rttMs / 2, () => near.onData(bytes)));
    const [sender] = [near, far].map((stream) => connections.endpointOf(stream, { name: 'x' }));
    const fill = () => {
      while (sender.room > 0) sender.send([Packet.allocate(1400)]);
      sender.whenRoom(fill);
    };
    fill();
    await clock.advance(2000);
    received.length = longestWait = 0;
    await clock.advance(1000);
    assert.ok((received.length * 1400 * 8) / 1e6 > 0.9 * megabits, `${received.length} frames`);
    assert.ok(longestWait < 50 + 0.75 * rttMs, `${longestWait} ms`);
  });
}

test("an Ethernet card's padding and checksum are cut off, and a false length is dropped", () => {
  const { scope, port, received } = rig();
  let handlers;
  const network = { openEthernet: (options) => ((handlers = options), { close() {} }) };
  const counts = { received: counter(), malformed: counter() };
  new Card({ network, port, counts, beaconDomain: { announce() {} } }, scope, 'eth1');
  const payloads = [[0, 3, 1, 2, 3, 0, 0, 0, 9, 9, 9, 9], [0, 4, 1, 2, 3], [7], [0, 1, 5]];
  handlers.onPackets(
    payloads.map((bytes) => Packet.of(bytes)),
    { mac: '02:00:00:00:00:01' },
  );
  assert.equal(received, ['010203', '05']);
});

test.run();
