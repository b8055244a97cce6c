/** Segmenting and coalescing, with a file in place of the TUN device. */
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { MAX_PACKET_BYTES } from '../../core/index.ts';
import { RxBuffers } from '../../targets/linux/devices/rx-buffers.ts';
import { addon, scratchFolder } from '../support/device-addon.js';
import {
  FLAGS,
  noise,
  tcpFrame,
  tcpPacket,
  tcpSegments,
  VIRTIO_BYTES,
  virtioHeader,
} from '../support/device-packets.js';

const FILE = join(scratchFolder, 'device');
const rx = new RxBuffers();

function read(frame) {
  writeFileSync(FILE, frame);
  const fd = openSync(FILE, 'r');
  const packets = [];
  const dropped = addon.tunRead(fd, true, rx.buffer, rx.table, rx.count, (count) => {
    packets.push(...rx.take(count).map((packet) => Buffer.from(packet.view())));
    return true;
  });
  closeSync(fd);
  return { packets, dropped };
}

function write(packets) {
  const bytes = new Uint8Array(Buffer.concat(packets));
  const table = new Int32Array(2 * packets.length);
  let offset = 0;
  for (const [row, { length }] of packets.entries()) {
    table.set([offset, length], 2 * row);
    offset += length;
  }
  const fd = openSync(FILE, 'w');
  assert.is(addon.tunWrite(fd, true, bytes.buffer, table, packets.length), 0);
  closeSync(fd);
  assert.ok(Buffer.concat(packets).equals(bytes), 'the packets themselves are left alone');
  return readFileSync(FILE);
}

/** What was written, cut where the IP headers say. */
function framesOf(written) {
  if (written.length === 0) return [];
  const ip = written.subarray(VIRTIO_BYTES);
  const end = VIRTIO_BYTES + (ip[0] >> 4 === 6 ? 40 + ip.readUInt16BE(4) : ip.readUInt16BE(2));
  return [written.subarray(0, end), ...framesOf(written.subarray(end))];
}

const hex = (buffers) => buffers.map((buffer) => buffer.toString('hex'));
const alone = (packet) => Buffer.concat([virtioHeader({}), packet]);
const assertUnjoined = (packets, why) =>
  assert.ok(write(packets).equals(Buffer.concat(packets.map(alone))), why);

const flows = fc.record({
  version: fc.constantFrom(4, 6),
  hosts: fc.nat(),
  id: fc.constantFrom(0, 0xfffe),
  sequence: fc.constantFrom(7, 2 ** 32 - 100),
  options: fc.nat(10).map((count) => noise(4 * count)),
  flags: fc.constantFrom(FLAGS.ack, FLAGS.ack | FLAGS.psh, FLAGS.ack | FLAGS.ece),
});

test('a long packet is cut as a network card would cut it', () => {
  const extensions = fc.constantFrom(Buffer.alloc(0), Buffer.of(6, 0, 1, 4, 0, 0, 0, 0));
  const moreFlags = fc.constantFrom(0, FLAGS.fin, FLAGS.cwr);
  const sizes = fc.tuple(fc.integer({ min: 1, max: 65_000 }), fc.integer({ min: 48, max: 1600 }));
  const check = (flow, extension, more, [length, segment]) => {
    const fields = { ...flow, extension, flags: flow.flags | more, payload: noise(length) };
    const { packets, dropped } = read(tcpFrame(fields, segment, { headers: 0 }));
    assert.equal(hex(packets), hex(tcpSegments(fields, segment)));
    assert.is(dropped, 0);
  };
  const moreThanTheSlots = [{ version: 6, flags: FLAGS.ack }, Buffer.alloc(0), 0, [65_515, 88]];
  const property = fc.property(flows, extensions, moreFlags, sizes, check);
  fc.assert(property, { seed: 1, numRuns: 40, examples: [moreThanTheSlots] });
});

test('the checksum of a short packet is finished, whatever its length', () => {
  for (const version of [4, 6]) {
    for (let length = 0; length < 40; length++) {
      const fields = { version, payload: Buffer.alloc(length, 0xff) };
      const { packets } = read(tcpFrame(fields, 0, { type: 0 }));
      assert.equal(hex(packets), hex([tcpPacket(fields)]));
    }
  }
});

test('a checksum of zero is written as all ones, as UDP demands', () => {
  const frame = Buffer.concat([virtioHeader({ flags: 1, at: 2 }), Buffer.of(0xff, 0xff, 0, 0)]);
  assert.equal(hex(read(frame).packets), ['ffffffff']);
});

test('malformed and oversized frames are dropped', () => {
  const fields = { version: 6, payload: noise(3000) };
  const short = { version: 4, payload: noise(10) };
  const frames = [
    Buffer.alloc(VIRTIO_BYTES),
    alone(noise(MAX_PACKET_BYTES + 1)),
    alone(noise(40 + 0xffff + 1)),
    tcpFrame(fields, 0),
    tcpFrame(fields, 3000),
    tcpFrame(fields, 1000, { flags: 0 }),
    tcpFrame(fields, 1000, { type: 1 }),
    tcpFrame(fields, 1000, { type: 3 }),
    tcpFrame(fields, 1000, { start: 0 }),
    tcpFrame(fields, 1000, { start: 3050 }),
    tcpFrame(short, 0, { type: 0, at: 29 }),
    tcpFrame({ ...short, options: noise(40) }, 5).subarray(0, 60),
  ];
  for (const frame of frames) assert.equal(read(frame), { packets: [], dropped: 1 });
  assert.is(read(alone(noise(MAX_PACKET_BYTES))).packets.length, 1);
});

test('a run of segments is joined into the packet that they were cut from', () => {
  const sizes = fc.tuple(fc.integer({ min: 1, max: 1400 }), fc.integer({ min: 1, max: 44 }));
  const property = fc.property(flows, sizes, fc.nat(), (flow, [segment, full], rest) => {
    const fields = { ...flow, payload: noise(segment * full + 1 + (rest % segment)) };
    assert.ok(write(tcpSegments(fields, segment)).equals(tcpFrame(fields, segment)));
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

for (const version of [4, 6]) {
  const first = { version, payload: noise(100), options: noise(12) };
  const second = { ...first, sequence: 100, id: 1 };

  test(`IPv${version}: a frame ends at 64 segments, at 64 KiB and after a short segment`, () => {
    const counts = (packets) => framesOf(write(packets)).map((frame) => read(frame).packets.length);
    assert.equal(counts(tcpSegments({ version, payload: noise(1000) }, 10)), [64, 36]);
    assert.equal(counts(tcpSegments({ version, payload: noise(70_000) }, 1400)), [46, 4]);
    const third = { ...first, sequence: 150, id: 2, payload: noise(50) };
    const packets = [first, { ...second, payload: noise(50) }, third].map(tcpPacket);
    assert.equal(counts(packets), [2, 1]);
  });

  test(`IPv${version}: segments that differ in more than their place stay apart`, () => {
    assert.is(framesOf(write([first, second].map(tcpPacket))).length, 1);
    const changes = [
      ...[{ hosts: 1 }, { port: 81 }, { tos: 3 }, { ttl: 63 }, { version: 10 - version }],
      ...[{ sequence: 101 }, { acknowledged: 2 }, { window: 1 }, { options: noise(12, 1) }],
      ...[{ options: noise(8) }, { payload: noise(101) }, { payload: noise(0) }],
      ...(version === 4 ? [{ id: 2 }, { fragment: 0 }] : [{ flowLabel: 1 }]),
      { flags: FLAGS.ack | FLAGS.ece },
    ];
    for (const change of changes) {
      assertUnjoined([first, { ...second, ...change }].map(tcpPacket), JSON.stringify(change));
    }
    assertUnjoined([{ ...first, flags: FLAGS.ack | FLAGS.psh }, second].map(tcpPacket));
  });

  test(`IPv${version}: special segments stay apart even from their like`, () => {
    const flags = ['fin', 'syn', 'rst', 'urg', 'cwr'].map((name) => FLAGS.ack | FLAGS[name]);
    const changes = [...flags.map((each) => ({ flags: each })), { extension: noise(8) }];
    if (version === 4) changes.push({ fragment: 0x2000 });
    for (const change of changes) {
      assertUnjoined([tcpPacket({ ...first, ...change }), tcpPacket({ ...second, ...change })]);
    }
  });

  test(`IPv${version}: damage to any byte of a segment is left for the kernel to see`, () => {
    const intact = [first, second].map(tcpPacket);
    for (const victim of [0, 1]) {
      for (let at = 0; at < intact[victim].length; at++) {
        const damaged = intact.map((packet) => Buffer.from(packet));
        damaged[victim][at] ^= 0x10;
        assertUnjoined(damaged, `byte ${at}`);
        if (at > 0) assertUnjoined([intact[0], intact[1].subarray(0, at)], `${at} bytes`);
      }
    }
  });
}

test('mixed flows come out in the order in which they went in', () => {
  const property = fc.property(fc.array(fc.nat(2), { minLength: 60, maxLength: 100 }), (order) => {
    const queues = [4, 6, 6].map((version, port) =>
      tcpSegments({ version, port, payload: noise(5000) }, 50),
    );
    const packets = order.map((flow) => queues[flow].shift());
    const frames = framesOf(write(packets));
    assert.ok(frames.length < packets.length);
    assert.equal(hex(frames.flatMap((frame) => read(frame).packets)), hex(packets));
  });
  fc.assert(property, { seed: 1, numRuns: 5 });
});

test.run();
