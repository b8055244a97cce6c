/** Every binary frame that version 2 adds, written out, to and from today's nodes. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, identityOf, toHex } from '../../core/index.ts';
import { UnitSizer } from '../../core/net/link/unit-sizer.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { noise, tcpPacket, tcpSegments } from '../support/device-packets.js';
import { Net, secretOf, section } from '../support/net.js';
import { anyCbor } from '../support/town.js';
import { bytes } from './version-1-peer.js';
import { Version2Keys } from './version-2-peer.js';

const SECRET = secretOf(9);
const PEER = identityOf(engineCrypto, SECRET).id;
const TO_FAR = '05 01 00 00 12345678 00';
const SWITCH_BYTES = 9;

/** The peer, linked to the first of two nodes. */
async function linked(offer) {
  const net = Net.line(2).withoutDht();
  const [near, far] = net.nodes;
  near.sections.push(section('peer', null, { public_key: PEER.publicKey }));
  await net.boot();
  const captured = net.capture();
  const keys = new Version2Keys('link', SECRET, near.id.key, offer);
  const trade = async (...frames) => {
    frames.forEach((frame) => net.inject(near, frame));
    await net.advance(40);
    return captured.splice(0).flatMap((one) => (one.toPort === 999 ? [bytes(one.bytes)] : []));
  };
  const welcome = keys.readResponse((await trade(keys.initiation))[0], anyCbor);

  /** Sends frames, answers the node's probes, and gives the frames that carry a session's. */
  const ask = async (...frames) => {
    const answers = await trade(...frames);
    for (const probe of answers.map((one) => keys.open(one)).filter(([kind]) => kind === 1)) {
      net.inject(near, keys.seal(bytes('02 00', probe.subarray(2))));
    }
    return answers.filter((one) => [5, 7].includes(keys.open(one)[0]));
  };
  await ask(keys.seal(bytes('01 00 abcd')));
  await ask();
  return { net, near, far, keys, welcome, ask };
}

async function inSession(offer) {
  const link = await linked(offer);
  const session = new Version2Keys('session', SECRET, link.far.id.key);
  const through = (frame) => link.ask(link.keys.seal(bytes(TO_FAR, frame)));
  const [response] = await through(session.initiation);
  session.readResponse(link.keys.open(response).subarray(SWITCH_BYTES), anyCbor);
  await through(session.seal(bytes('00 01 00000000 00000000')));
  return { ...link, session };
}

function tcpFields(from, to, payloadBytes) {
  const addresses = bytes(from.addressBytes, to.addressBytes);
  return { version: 6, addresses, payload: noise(payloadBytes) };
}

/** The two pieces of a unit whose segments hold 100 bytes. */
function twoPieces(keys, fields) {
  const frame = keys.seal(bytes('0c 0064 02', tcpPacket(fields)));
  const indexAndCounter = frame.subarray(1, 9);
  return [
    bytes('07', indexAndCounter, '00 02', frame.subarray(9, 200)),
    bytes('07', indexAndCounter, '01 02', frame.subarray(200)),
  ];
}

const writtenBy = ({ host }) => host.tun.written.map(toHex);

test('the welcome offers header-only frames and ECN on a link, and not in a session', async () => {
  const { welcome, session } = await inSession({ headers: true, ecn: true });
  const offerIn = ({ version, oldest, headers, ecn }) => [version, oldest, headers, typeof ecn];
  assert.equal(offerIn(welcome), [2, 1, true, 'boolean']);
  assert.equal(offerIn(session.welcome), [2, 1, undefined, 'undefined']);
});

test('a unit in pieces, on a link', async () => {
  const { near, keys, ask } = await linked();
  const fields = tcpFields(PEER, near.id, 250);
  await ask(...twoPieces(keys, fields));
  assert.equal(writtenBy(near), tcpSegments(fields, 100).map(toHex));
});

test('a unit in pieces, in a session and in header-only frames', async () => {
  const { far, keys, session, ask } = await inSession({ headers: true });
  const fields = tcpFields(PEER, far.id, 250);
  const frames = twoPieces(session, fields).map((piece) =>
    keys.seal(bytes(TO_FAR, piece), { headerBytes: 20 }),
  );
  assert.is(frames[0][0], 0x94);
  await ask(...frames);
  assert.equal(writtenBy(far), tcpSegments(fields, 100).map(toHex));
});

for (const [headers, type] of [
  [true, 0x92],
  [false, 0x04],
]) {
  test(`a session's data with "headers: ${headers}", in both directions`, async () => {
    const { far, keys, session, ask } = await inSession({ headers });
    const sent = tcpPacket(tcpFields(PEER, far.id, 200));
    await ask(keys.seal(bytes(TO_FAR, session.seal(bytes('02', sent))), { headerBytes: 18 }));
    assert.equal(writtenBy(far), headers ? [toHex(sent)] : []);

    const payload = noise(200);
    far.node.mesh.send(PEER.address, 200, [Packet.of(payload)]);
    const [frame] = await ask();
    assert.is(frame[0], type);
    assert.equal(session.open(keys.open(frame).subarray(SWITCH_BYTES)), bytes('c8', payload));
  });
}

test('a grant is protocol 7, has two bytes, and lasts half a second', async () => {
  const { near, keys, ask } = await linked();
  const granted = [];
  const entry = { allowUnits: (...grant) => granted.push(grant) };
  // The simulator has no forwarder, and nothing else sends units.
  Object.defineProperty(near.node.links.to(PEER.address), 'forwarded', { value: entry });
  await ask(keys.seal(bytes('04 07 1234')));
  assert.equal(granted, [[0x1234, 500]]);

  let now = 0;
  const sizer = new UnitSizer({ now: () => now });
  sizer.onReport({ deliveredBytes: 100_000_000, missedFrames: 0 });
  now = 25;
  assert.is(toHex(sizer.onReport({ deliveredBytes: 500_000, missedFrames: 0 }).view()), '2710');
});

test.run();
