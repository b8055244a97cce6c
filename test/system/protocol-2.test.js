/** What protocol 2 changes on the wire: large sealed units, and relays that protect only headers. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { reloadCommand } from '../../tools/weft/daemon/commands.ts';
import { eventually, inLab, peersUp } from '../support/lab.js';
import { cableInLine, counterOf, needingRelease, routersOf, startLine } from '../support/lines.js';
import { needingRoot } from '../support/needs.js';
import { BulkStream, DATAGRAM_BYTES, EchoFlow } from '../support/traffic.js';
import { cableWithTap } from '../support/wiretap.js';

const rootTest = needingRoot(test);
const testFor = (builds) => (builds.includes('old') ? needingRelease(test) : rootTest);

const LARGEST_UNITS_PER_MEGABYTE = 16;
const DATA_FRAME = 4;
const HEADERS_ONLY = 0x80;

const unitsOf = (router, way) => counterOf(router, `forwarder.units_${way}`);

async function untilUnits(sender, receiver) {
  const read = () => Promise.all([unitsOf(sender, 'sent'), unitsOf(receiver, 'received')]);
  const before = await read();
  const haveGrown = async () => (await read()).every((count, i) => count > before[i] + 100);
  await eventually('units', haveGrown, 30_000);
}

/**
 * Waits for a stretch with a tenth of the units that a flow in the largest ones would need. Not every
 * stretch will do: a receiver that was descheduled sees a burst, and grants small units for a moment.
 */
function untilFewUnits(stream, sender, megabytes) {
  const areFew = async () => {
    const before = await unitsOf(sender, 'sent');
    await stream.assertCarries(megabytes);
    const units = (await unitsOf(sender, 'sent')) - before;
    if (units <= (megabytes * LARGEST_UNITS_PER_MEGABYTE) / 10) return true;
    throw new Error(`${units} in ${megabytes} MiB`);
  };
  return eventually('units to stop', areFew, 20_000);
}

for (const [builds, wires] of [
  ['new-new', ['ethernet']],
  ['new-new-new', ['udp', 'udp']],
  ['new-old-new', ['udp', 'udp']],
]) {
  testFor(builds)(
    `${builds} over ${wires[0]}: a fast flow travels in units, and arrives whole as keys change`,
    inLab(async (lab) => {
      const routers = routersOf(lab, builds);
      const [first, last] = [routers[0], routers.at(-1)];
      cableInLine(lab, routers, wires);
      for (const router of routers) router.add('node', 'node', { rekey_interval: '1' });
      await startLine(routers);
      assert.is((await peersUp(first))[0].protocol, routers[1].build === 'new' ? 2 : 1);

      const stream = await BulkStream.open(first, last);
      await untilUnits(first, last);
      const handshakes = () =>
        counterOf(first, `${wires.length > 1 ? 'session' : 'link'}.handshakes`);
      const before = await handshakes();
      await eventually('new keys', async () => (await handshakes()) > before);
      await untilUnits(first, last);
      await stream.assertCarries(10);
    }),
  );
}

testFor('new-old')(
  'an old neighbour is sent no units',
  inLab(async (lab) => {
    const routers = routersOf(lab, 'new-old');
    cableInLine(lab, routers);
    await startLine(routers);
    assert.is((await peersUp(routers[0]))[0].protocol, 1);
    await (await BulkStream.open(...routers)).assertCarries(200);
    assert.ok((await counterOf(routers[0], 'forwarder.packets')) > 0);
    assert.is(await unitsOf(routers[0], 'sent'), 0);
  }),
);

rootTest(
  'units stop while a path is lossy or slow, and come back when it is clean',
  inLab(async (lab) => {
    const routers = routersOf(lab, 'new-new');
    const [sender, receiver] = routers;
    const [[{ device }]] = cableInLine(lab, routers);
    // Else a whole batch would cross the cable as one packet, and be lost as one.
    await sender.place.output('ethtool', '-K', device, 'tx-udp-segmentation', 'off');
    await startLine(routers);
    const stream = await BulkStream.open(sender, receiver);
    await untilUnits(sender, receiver);

    const lossy = `type filter hook prerouting priority 0; iifname ${device} numgen random mod 100 < 1 drop;`;
    await receiver.place.output('nft', `table inet lossy { chain in { ${lossy} }; }`);
    await untilFewUnits(stream, sender, 30);
    await receiver.place.output('nft', 'delete table inet lossy');
    await untilUnits(sender, receiver);

    // The queue is long enough to lose nothing, so the rate alone has to stop the units.
    const slow = ['tbf', 'rate', '20mbit', 'burst', '16k', 'limit', '16m'];
    await sender.place.output('tc', 'qdisc', 'add', 'dev', device, 'root', ...slow);
    await untilFewUnits(stream, sender, 4);
    await stream.close();
  }),
);

/** The frames that carried one datagram, at each tap. */
async function framesOfOne(flow, taps) {
  const isDatagram = ({ length }) => length > DATAGRAM_BYTES + 48 && length < DATAGRAM_BYTES + 150;
  return eventually('one frame at each tap', async () => {
    for (const tap of taps) tap.takeFrames();
    await flow.assertEchoes(1, 50);
    const frames = taps.map((tap) => tap.takeFrames().filter(isDatagram));
    return frames.every(({ length }) => length === 1) && frames.flat();
  });
}

/** Where in `frame` its first run of eight bytes that `other` also has begins, or -1. */
const firstSharedAt = (frame, other) =>
  frame.subarray(0, -7).findIndex((_, i) => other.includes(frame.subarray(i, i + 8)));

async function tappedLine(lab, builds, settings = {}) {
  const routers = routersOf(lab, builds);
  const [first, relay, last] = routers;
  const taps = [await cableWithTap(lab, first, relay), await cableWithTap(lab, relay, last)];
  for (const router of routers) if (router.build === 'new') router.add('node', 'node', settings);
  await startLine(routers);
  return { routers, taps, flow: await EchoFlow.open(first, last) };
}

for (const forwarder of ['1', '0']) {
  rootTest(
    `forwarder ${forwarder}: a relay hides only headers, until either end of a link wants more`,
    inLab(async (lab) => {
      const { routers, taps, flow } = await tappedLine(lab, 'new-new-new', { forwarder });
      const [first, relay, last] = routers;
      const untilEncrypted = (...expected) =>
        eventually(`links that are encrypted as ${expected.join(' and ')}`, async () => {
          const frames = await framesOfOne(flow, taps);
          const kindOf = ([type]) =>
            type >= HEADERS_ONLY ? 'headers' : type === DATA_FRAME && 'full';
          return frames.every((frame, i) => kindOf(frame) === expected[i]) && frames;
        });

      const [before, after] = await untilEncrypted('headers', 'headers');
      // The sealed packet has a protocol byte, the IP packet and a tag. One byte may match by chance.
      const sealedBytes = 1 + DATAGRAM_BYTES + 48 + 16;
      const sharedAt = firstSharedAt(before, after);
      assert.ok(
        sharedAt > 0 && after.includes(before.subarray(sharedAt, sharedAt + DATAGRAM_BYTES)),
      );
      assert.ok(before.length - sharedAt <= sealedBytes + 16 + 2, 'a header shows on both links');

      for (const [router, expected] of [
        [first, ['full', 'headers']],
        [last, ['headers', 'full']],
        [relay, ['full', 'full']],
      ]) {
        router.add('node', 'node', { hop_encryption: 'full' });
        await router.call(reloadCommand);
        assert.is(firstSharedAt(...(await untilEncrypted(...expected))), -1);
        router.add('node', 'node', { hop_encryption: 'headers' });
        await router.call(reloadCommand);
      }
      await untilEncrypted('headers', 'headers');
    }),
  );
}

testFor('new-new-old')(
  'the link to an old node stays fully encrypted',
  inLab(async (lab) => {
    const { taps, flow } = await tappedLine(lab, 'new-new-old');
    const [toNew, toOld] = await framesOfOne(flow, taps);
    assert.ok(toNew[0] >= HEADERS_ONLY);
    assert.is(toOld[0], DATA_FRAME);
    assert.is(firstSharedAt(toNew, toOld), -1);
  }),
);

test.run();
