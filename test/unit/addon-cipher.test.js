import { createCipheriv } from 'node:crypto';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, TAG_BYTES } from '../../core/index.ts';
import { nativePacketCipher } from '../../targets/linux/devices/native-cipher.ts';
import { addon } from '../support/device-addon.js';
import { noise } from '../support/device-packets.js';

const MAX_COUNTER = 2 ** 31 - 1;
const SEND_KEY = noise(32, 'send');
const RECEIVE_KEY = noise(32, 'receive');

function sealedByNode(name, key, counter, plain) {
  const nonce = Buffer.alloc(12);
  if (name === 'aes-256-gcm') nonce.writeBigUInt64BE(BigInt(counter), 4);
  else nonce.writeBigUInt64LE(BigInt(counter), 4);
  const cipher = createCipheriv(name, key, nonce, { authTagLength: TAG_BYTES });
  return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

/** Packets in one buffer at odd offsets, but for every `strangerEvery`th, which has its own. */
function packetsOf(contents, strangerEvery = Infinity) {
  const slotBytes = 1801;
  const shared = new ArrayBuffer(contents.length * slotBytes);
  return contents.map((content, index) => {
    if ((index + 1) % strangerEvery === 0) return Packet.of(content);
    const bytes = new Uint8Array(shared, index * slotBytes, slotBytes);
    bytes.set(content, 3);
    return new Packet(bytes, 3, 3 + content.length);
  });
}

const contentsOf = (packets) => packets.map((packet) => Buffer.from(packet.view()));

function assertSame(packets, expected) {
  assert.ok(contentsOf(packets).every((content, index) => content.equals(expected[index])));
}

for (const name of ['chacha20-poly1305', 'aes-256-gcm']) {
  const newCipher = () => nativePacketCipher(addon, name, SEND_KEY, RECEIVE_KEY);

  test(`${name} agrees with node:crypto, for batches of any length and mix`, () => {
    const cipher = newCipher();
    const property = fc.property(
      fc.array(fc.nat(1760), { maxLength: 300, size: 'max' }),
      fc.nat(MAX_COUNTER - 300),
      fc.constantFrom(1, 2, 7, Infinity),
      (lengths, first, strangerEvery) => {
        const plain = lengths.map((length, index) => noise(length, index));
        const sealedUnder = (key) =>
          plain.map((text, i) => sealedByNode(name, key, first + i, text));
        const outgoing = packetsOf(plain, strangerEvery);
        cipher.seal(outgoing, first);
        assertSame(outgoing, sealedUnder(SEND_KEY));

        const incoming = packetsOf(sealedUnder(RECEIVE_KEY), strangerEvery);
        const counters = plain.map((_, index) => first + index);
        cipher.open(incoming, counters);
        assertSame(incoming, plain);
        assert.not(counters.includes(-1));
      },
    );
    fc.assert(property, { seed: 1, numRuns: 15 });
  });

  test(`${name} refuses each forgery, and opens the packet behind it`, () => {
    for (const plain of [noise(0), noise(20)]) {
      const genuine = sealedByNode(name, RECEIVE_KEY, 5, plain);
      const flipped = [...genuine.keys()].map((at) => genuine.map((b, i) => b ^ (i === at)));
      const cut = [...genuine.keys()].map((length) => genuine.subarray(0, length));
      const forgeries = [
        ...[...flipped, ...cut, sealedByNode(name, SEND_KEY, 5, plain)].map((bytes) => [bytes, 5]),
        ...[4, -1, 5.5, 2 ** 32 + 5, NaN].map((counter) => [genuine, counter]),
      ];
      const cipher = newCipher();
      for (const [forged, counter] of forgeries) {
        const packets = packetsOf([forged, genuine]);
        const counters = [counter, 5];
        cipher.open(packets, counters);
        assert.equal(counters, [-1, 5]);
        assertSame([packets[1]], [plain]);
      }
    }
  });

  test(`${name} uses the last counter, and none beyond`, () => {
    const cipher = newCipher();
    const packets = packetsOf([noise(0), noise(9)]);
    for (const first of [MAX_COUNTER, -1, 0.5]) {
      assert.throws(() => cipher.seal(packets, first), /counter/);
    }
    cipher.seal(packets, MAX_COUNTER - 1);
    assertSame(packets, [
      sealedByNode(name, SEND_KEY, MAX_COUNTER - 1, noise(0)),
      sealedByNode(name, SEND_KEY, MAX_COUNTER, noise(9)),
    ]);
  });
}

test('a packet cannot spill into the slot next to it', () => {
  const cipher = nativePacketCipher(addon, 'aes-256-gcm', SEND_KEY, RECEIVE_KEY);
  const [first, second] = packetsOf([noise(0), noise(0), noise(0)]);
  second.end = second.bytes.length - TAG_BYTES + 1;
  assert.throws(() => cipher.seal([first, second], 0), /no room for its tag/);
  second.end = second.bytes.length + 1;
  assert.throws(() => cipher.open([second], [0]), /outside/);
  assert.throws(() => cipher.seal([new Packet(second.bytes, -1, 9)], 0), /outside/);
  assert.ok(new Uint8Array(first.bytes.buffer).every((byte) => byte === 0));
});

test('a destroyed cipher throws, and may be destroyed again', () => {
  const cipher = nativePacketCipher(addon, 'aes-256-gcm', SEND_KEY, RECEIVE_KEY);
  cipher.destroy();
  cipher.destroy();
  assert.throws(() => cipher.seal([], 0), /destroyed/);
  assert.throws(() => cipher.open([Packet.allocate(20)], [0]), /destroyed/);
});

test.run();
