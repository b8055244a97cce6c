/** Every binary frame of version 1, written out, to and from today's nodes. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, identityOf, toHex } from '../../core/index.ts';
import { keyInBeacon } from '../../core/net/link/beacons.ts';
import { RecordReader, RecordBuffers } from '../../plugins/common/stream/records.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { Net, secretOf, section } from '../support/net.js';
import { anyCbor, udpPacket } from '../support/town.js';
import { Version1Keys, bytes, text } from './version-1-peer.js';

const SECRET = secretOf(9);
const OLD = identityOf(engineCrypto, SECRET).id;
const ECHO = bytes('82', text('echo'), 'a0');
const ECHOED = '82f6a0';

/** The old peer, linked to the first of two nodes. */
async function linked() {
  const net = Net.line(2).withoutDht();
  const [near] = net.nodes;
  near.sections.push(section('password', null, { password: 'open sesame' }));
  near.sections.push(section('plugin', 'channel'));
  await net.boot();
  const captured = net.capture();
  const trade = async (...frames) => {
    frames.forEach((frame) => net.inject(near, frame));
    await net.advance(40);
    return captured
      .splice(0)
      .flatMap(({ toPort, bytes: frame }) => (toPort === 999 ? [frame] : []));
  };
  const keys = new Version1Keys('link', SECRET, near.id.key, 'open sesame');
  const welcome = keys.readResponse((await trade(keys.initiation))[0], anyCbor);
  assert.equal([welcome.version, welcome.oldest, welcome.aes], [2, 1, false]);

  /** Sends plaintexts, answers the node's probes, and gives the rest of the answer that fits. */
  const ask = async (plaintexts, expected) => {
    const frames = await trade(...plaintexts.map((plain) => keys.seal(bytes(plain))));
    const answers = frames.map((frame) => keys.open(frame));
    for (const probe of answers.filter(([kind]) => kind === 1)) {
      net.inject(near, keys.seal(bytes('02 00', probe.subarray(2))));
    }
    const pattern = new RegExp(`^${expected.replaceAll(' ', '')}(.*)`);
    const match = answers.map((one) => pattern.exec(toHex(one))).find(Boolean);
    assert.ok(match, `no ${expected} in ${answers.map(toHex).join(', ')}`);
    return match[1];
  };
  await ask(['01 00 abcd'], '02 .. abcd$');
  return { net, near, keys, ask, trade };
}

test('a link: handshake, probes, sizes, messages, fragments, IP and the close', async () => {
  const { near, keys, ask, trade } = await linked();
  await ask([bytes('09 05', Buffer.alloc(973))], '0a 05 03e8$');
  const request = (id) => bytes('04 01 01', id, '00 01', ECHO);
  await ask([request('00000001')], `04 01 02 00000001 00 01 ${ECHOED}$`);
  const whole = request('00000002');
  await ask(
    [bytes('08 0001 01 02', whole.subarray(6)), bytes('08 0001 00 02', whole.subarray(0, 6))],
    `04 01 02 00000002 00 01 ${ECHOED}$`,
  );
  const ip = udpPacket(OLD.addressBytes, near.id.addressBytes);
  await trade(keys.seal(bytes('04 02', ip)));
  assert.equal(near.host.tun.written, [ip]);
  await trade(keys.seal(bytes('03')));
  assert.is(near.node.links.to(OLD.address), undefined);
});

test('a session through the switch: labels, the check, unknown keys and a broken hop', async () => {
  const { net, ask } = await linked();
  const keys = new Version1Keys('session', SECRET, net.nodes[1].id.key);
  const through = async (frame) =>
    bytes(await ask([bytes('05 01 00 00 12345678 00', frame)], '0[57] 01 01 01 ........ 00'));
  keys.readResponse(await through(keys.initiation), anyCbor);
  const count = keys.open(await through(keys.seal(bytes('00 01 00000005 00000000'))));
  assert.equal(count, bytes('00 02 00000005 00000000'));
  const reply = keys.open(await through(keys.seal(bytes('01 01 00000001 00 01', ECHO))));
  assert.equal(reply, bytes('01 02 00000001 00 01', ECHOED));
  assert.equal(
    await through(bytes('04 3fffffff 00000000', Buffer.alloc(16))),
    bytes('05 3fffffff'),
  );
  await ask(['05 02 00 00 12345678 8123 ff'], '06 00 00 00 ........ 0123$');
});

test('a channel: opening, data, the ack and a reset', async () => {
  const { near, ask } = await linked();
  const heard = [];
  near.service('channel').listen({ kind: 'stream', port: 'x', allow: ['*'] }, (channel) => {
    const onData = (data) => channel.write(data.slice());
    channel.start({ onData, onEnd() {}, onDrain() {}, onClose: (reason) => heard.push(reason) });
  });
  const terms = [text('number'), '10', text('kind'), text('stream'), text('port'), text('x')];
  const open = bytes('04 01 01 00000001 00 01 82', text('channel.open'), 'a3', ...terms);
  await ask([open], '04 01 02 00000001 00 01 82f6f5$');
  const data = '04 03 00 00000011 000000000001 000000000000 6869';
  await ask([data], '04 03 00 00000010 ............ 000000000000 6869$');
  await ask(['04 03 02 00000011 000000000002'], '04 03 03 00000010 000000000002 000000000001');
  await ask([bytes('04 03 05 00000011', Buffer.from('enough')), '01 00 0001'], '02');
  assert.match(String(heard), 'enough');
});

test('a busy node gives a cookie, and takes it back', async () => {
  const net = await new Net(1).boot();
  const [node] = net.nodes;
  const captured = net.capture();
  let initiation;
  for (let port = 1; captured.at(-1)?.bytes[0] !== 3; port++) {
    assert.ok(port < 200);
    ({ initiation } = new Version1Keys('link', SECRET, node.id.key));
    net.inject(node, initiation, '10.9.9.9', port);
  }
  const { bytes: cookie, toPort } = captured.at(-1);
  assert.match(toHex(cookie), /^0300000007.{32}$/);
  net.inject(node, bytes(initiation.subarray(0, -16), cookie.subarray(5)), '10.9.9.9', toPort);
  assert.is(captured.at(-1).bytes[0], 2);
});

test('beacons, and records on a stream', () => {
  assert.equal(keyInBeacon(Packet.of(bytes('06 01', OLD.key))), OLD.key);
  const scratch = new RecordBuffers();
  assert.is(toHex(scratch.encode([Packet.of([7, 8, 9])])), '00030708090000');
  const seen = [];
  const onFrames = (frames) => seen.push(toHex(frames[0].view()));
  new RecordReader(scratch, { onFrames, onSignal: (signal) => seen.push(signal) }).read(
    bytes('0000 0001 0003 070809'),
  );
  assert.equal(seen, [0, 1, '070809']);
});

test.run();
