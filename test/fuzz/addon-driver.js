/** Feeds the addon damaged packets. It runs with the sanitizers loaded, which end it at a fault. */
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { ADDRESS_WORDS, MAX_BATCH } from '../../targets/linux/addon.ts';
import { loadAddon } from '../../targets/node/load-addon.ts';
import { RxBuffers } from '../../targets/linux/devices/rx-buffers.ts';
import { Random } from '../../targets/sim/random.ts';
import { VIRTIO_BYTES, noise, tcpFrame, tcpSegments } from '../support/device-packets.js';
import { FUZZ, mutated } from '../support/garbage.js';

const [addonFile, deviceFile] = process.argv.slice(2);
const addon = loadAddon(addonFile);
const random = new Random(FUZZ.seed);
const rx = new RxBuffers();
const done = { segments: 0, opened: 0, datagrams: 0 };
const counting = (name) => (count) => Boolean((done[name] += rx.take(count).length));

const fields = () => ({
  version: random.below(2) ? 4 : 6,
  payload: noise(random.below(2 ** random.below(16)), 1),
  options: Buffer.alloc(4 * random.below(11), 1),
});

function spoilHeaders(bytes) {
  const headers = VIRTIO_BYTES + 60;
  if (random.below(4) === 0) return bytes.subarray(0, random.below(headers));
  return Buffer.concat([mutated(random, bytes.subarray(0, headers)), bytes.subarray(headers)]);
}

/** The buffer ends where the last packet does, so that a step too far is seen. */
function batchOf(packets) {
  const table = new Int32Array(2 * packets.length);
  let offset = 0;
  for (const [row, { length }] of packets.entries()) {
    table.set([offset, length], 2 * row);
    offset += length;
  }
  const buffer = new ArrayBuffer(offset);
  new Uint8Array(buffer).set(Buffer.concat(packets));
  return [buffer, table, packets.length];
}

function segment() {
  writeFileSync(deviceFile, spoilHeaders(tcpFrame(fields(), 1 + random.below(1800))));
  const fd = openSync(deviceFile, 'r');
  addon.tunRead(fd, random.below(8) > 0, rx.buffer, rx.table, rx.count, counting('segments'));
  closeSync(fd);
}

function somePackets() {
  const given = fields();
  const size = Math.max(1 + random.below(1400), Math.ceil(given.payload.length / MAX_BATCH));
  const sound = tcpSegments(given, size);
  const packets = sound.map((one) => (random.below(sound.length) < 2 ? spoilHeaders(one) : one));
  return packets.length > 0 ? packets : [noise(0)];
}

const sink = openSync('/dev/null', 'w');
const coalesce = () => addon.tunWrite(sink, true, ...batchOf(somePackets()));

function sealAndOpen() {
  const key = random.bytes(32);
  const cipher = addon.cipherCreate(
    random.below(2) ? 'aes-256-gcm' : 'chacha20-poly1305',
    key,
    key,
  );
  const packets = somePackets();
  const batch = batchOf(packets);
  const limit = random.below(2) ? 2 ** 31 - 1 : random.below(128);
  if (packets.every(({ length }) => length >= 16)) addon.cipherSeal(cipher, ...batch, 0, limit);
  const counters = Int32Array.from(packets, (_, i) => i - random.below(2));
  addon.cipherOpen(cipher, ...batch, counters, limit);
  done.opened += counters.filter((counter) => counter >= 0).length;
  addon.cipherDestroy(cipher);
}

const [own, sender] = [0, 1].map(() => new Int32Array(ADDRESS_WORDS));
addon.addressParse('127.0.0.1', 0, own);
const socket = addon.udpOpen(own);
addon.udpEnableGro(socket);

function sendAndReceive() {
  addon.udpSend(socket, own, ...batchOf(somePackets()), 0, random.below(3000), random.below(4));
  addon.udpRead(socket, sender, rx.buffer, rx.table, rx.count, counting('datagrams'));
}

function readAddress() {
  const text = Buffer.from(mutated(random, random.below(2) ? 'fe80::1%lo' : '192.0.2.1'));
  addon.addressParse(text.toString('latin1').slice(0, 100), 1, sender);
  addon.addressParse(random.below(2) ? '::1' : '127.0.0.1', 1, sender);
  sender[1 + random.below(ADDRESS_WORDS - 1)] = random.below(2 ** 32);
  addon.addressHost(sender);
  addon.addressPort(sender);
}

for (let run = 0; run < 500 * FUZZ.times; run++) {
  for (const step of [segment, coalesce, sealAndOpen, sendAndReceive, readAddress]) step();
}
console.log(JSON.stringify(done));
