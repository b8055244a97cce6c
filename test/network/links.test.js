import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { utf8 } from '../../core/index.ts';
import { Frame } from '../../core/net/secure/frames.ts';
import { Net, isLinked, logOf, peerOf, reaches, section } from '../support/net.js';

const PASSWORD = 'a long secret';

/** The first node dials the second, with whatever the test adds to either side. */
function pair(
  dialling,
  listening = [section('password', null, { user: 'garage', password: PASSWORD })],
) {
  const net = new Net(2);
  const [a, b] = net.nodes;
  a.sections.push(
    section('peer', null, {
      public_key: b.id.publicKey,
      address: `udp://${b.ip}:7441`,
      ...dialling,
    }),
  );
  b.sections.push(...listening);
  return { net, a, b };
}

test('a password admits, with or without its user, and never shows on the wire', async () => {
  for (const credentials of [{ user: 'garage', password: PASSWORD }, { password: PASSWORD }]) {
    const { net, a, b } = pair(credentials);
    const captured = net.capture();
    await net.boot();
    assert.ok(await reaches(a, b));
    assert.is((await peerOf(b, a)).user, 'garage');
    const wire = Buffer.concat(captured.map(({ bytes }) => bytes));
    for (const secret of [utf8(PASSWORD), utf8('garage'), a.id.key, b.id.key]) {
      assert.not(wire.includes(secret));
    }
  }
});

for (const [what, credentials, reason] of [
  ['a wrong password', { password: 'guess' }, 'wrong user or password'],
  ['a wrong user', { user: 'attic', password: PASSWORD }, 'wrong user or password'],
  ['no password', {}, 'not listed'],
]) {
  test(`${what} is refused, and both sides are told why`, async () => {
    const { net, a, b } = pair(credentials);
    await net.boot(20_000);
    assert.not(isLinked(a, b) || isLinked(b, a));
    assert.match((await peerOf(a, b)).error, reason);
    assert.is(logOf(b).match(new RegExp(reason, 'g')).length, 1);
    assert.is(b.node.links.peers.size, 0);
  });
}

test('a listed key is admitted even with a stale password', async () => {
  const { net, a, b } = pair({ password: 'stale' }, []);
  b.sections.push(section('peer', null, { public_key: a.id.publicKey }));
  await net.boot();
  assert.ok(await reaches(b, a));
});

test('a peer with another key than the configured one never answers', async () => {
  const { net, a, b } = pair({ password: PASSWORD, public_key: new Net(3).nodes[2].id.publicKey });
  await net.boot(5000);
  assert.is(b.host.sentBytes, 0);
  assert.match(logOf(a), 'no answer; check its address, its public key');
});

test('removing a password or a key ends its links at once, and no other', async () => {
  const net = new Net(4, [[1, 0]]);
  const [hub, listed, first, second] = net.nodes;
  for (const [node, password] of [
    [first, 'one'],
    [second, 'two'],
  ]) {
    hub.sections.push(section('password', null, { password }));
    node.sections.push(
      section('peer', null, {
        public_key: hub.id.publicKey,
        address: `udp://${hub.ip}:7441`,
        password,
      }),
    );
  }
  await net.boot();
  assert.is(hub.node.links.allUp().length, 3);

  hub.sections.splice(0, 2);
  await hub.reload();
  await net.advance(15);
  assert.equal(
    [listed, first, second].map((node) => isLinked(node, hub)),
    [false, false, true],
  );
  await net.advance(30_000);
  assert.equal([...hub.node.links.peers.keys()], [second.address]);
  assert.is(second.counter('link.downs'), 0);
});

test('a host name is tried for ever, and looked up again when the peer moves', async () => {
  const { net, a, b } = pair({ password: PASSWORD, address: 'udp://router.example:7441' });
  await net.boot(600_000);
  assert.match((await peerOf(a, b)).error, 'cannot resolve router.example');
  net.world.names.set('router.example', [b.ip]);
  assert.ok((await net.timeUntil(() => isLinked(a, b))) < 13_000);

  b.crash();
  b.ip = '10.0.1.1';
  await b.boot();
  await net.advance(10_000);
  net.world.names.set('router.example', ['10.0.9.9', b.ip]);
  await net.timeUntil(() => isLinked(b, a));
  assert.is((await peerOf(a, b)).endpoint, 'udp://10.0.1.1:7441');
});

test('a link follows either peer to a new address, with no handshake', async () => {
  const net = await Net.line(2).boot();
  const [a, b] = net.nodes;
  const stream = net.stream(a, b);
  for (const [mover, other, ip] of [
    [a, b, '10.0.1.1'],
    [b, a, '10.0.1.2'],
  ]) {
    net.world.move(mover.host, ip);
    await net.advance(2000);
    assert.is((await peerOf(other, mover)).endpoint, `udp://${ip}:7441`);
  }
  assert.ok(stream.longestGap() < 400);
  assert.is(a.counter('link.handshakes'), 1);
});

test('replayed packets neither arrive twice, move the link nor replace its keys', async () => {
  const net = Net.line(2);
  const [a, b] = net.nodes;
  const captured = net.capture();
  await net.boot();
  const stream = net.stream(a, b);
  await net.advance(500);
  stream.stop();
  await net.advance(100);

  for (const { toIp, bytes } of [...captured]) net.inject(toIp === a.ip ? a : b, bytes);
  assert.is(stream.arrivals.length, stream.sent);
  assert.is(b.node.links.to(a.address).endpoint.name, `udp://${a.ip}:7441`);
  await net.advance(30_000);
  assert.equal([b.counter('link.handshakes'), b.counter('link.downs')], [1, 0]);
});

test('rekeying loses no packet, on links or in sessions', async () => {
  const net = Net.line(3);
  for (const node of net.nodes) {
    node.sections.push(section('node', 'node', { rekey_interval: '1' }));
  }
  await net.boot();
  const [a, , c] = net.nodes;
  const streams = [net.stream(a, c, 7), net.stream(c, a, 7)];
  await net.advance(12_000);
  for (const stream of streams) stream.stop();
  await net.advance(100);
  for (const { sent, arrivals } of streams) assert.is(arrivals.length, sent);
  assert.ok(a.counter('link.handshakes') >= 8 && a.counter('session.handshakes') >= 8);
});

test('two nodes that dial each other at once share one link, for hours', async () => {
  const net = await new Net(2, [
    [0, 1],
    [1, 0],
  ]).boot();
  await net.advance(2 * 3600_000);
  const [a, b] = net.nodes;
  assert.ok(await reaches(a, b));
  assert.equal([a.counter('link.downs'), b.counter('link.downs')], [0, 0]);
  assert.ok(a.counter('link.handshakes') >= 10);
});

test('either side peers again after a reboot that resets its clock', async () => {
  const net = await Net.line(2).boot(300_000);
  const [a, b] = net.nodes;
  for (const [rebooted, withinMs] of [
    [a, 100],
    [b, 7000],
  ]) {
    rebooted.crash();
    await rebooted.boot();
    assert.is(rebooted.host.now(), 0);
    assert.ok((await net.timeUntil(() => rebooted.node.links.allUp().length === 1)) <= withinMs);
    assert.ok(await reaches(a, b));
  }
});

test('the newest common version is used, and a mismatch is reported in words', async () => {
  const meet = async (protocol) => {
    const net = Net.line(2);
    net.nodes[1].options = { ...net.nodes[1].options, protocol };
    await net.boot();
    return { peer: await peerOf(...net.nodes), log: logOf(net.nodes[1]) };
  };
  assert.is((await meet({ version: 1, oldest: 1 })).peer.protocol, 1);
  assert.is((await meet({ version: 4, oldest: 1 })).peer.protocol, 2);
  const { peer, log } = await meet({ version: 4, oldest: 3 });
  assert.is(
    peer.error,
    'it speaks protocol versions 3 to 4 and this node versions 1 to 2; upgrade this node',
  );
  assert.match(log, 'upgrade the other node');
});

test('AES is used only where both ends have it and want it', async () => {
  const cipherWith = async (hasAesHardware, cipher) => {
    const net = Net.line(2);
    net.world.crypto = { ...net.world.crypto, hasAesHardware };
    net.nodes[1].sections.push(section('node', 'node', { cipher }));
    await net.boot();
    assert.ok(await reaches(...net.nodes));
    return (await peerOf(...net.nodes)).cipher;
  };
  assert.is(await cipherWith(true, 'auto'), 'aes-256-gcm');
  assert.is(await cipherWith(true, 'chacha20'), 'chacha20-poly1305');
  assert.is(await cipherWith(false, 'auto'), 'chacha20-poly1305');
});

test('a link that works one way only is down at both ends, and heals', async () => {
  const net = await Net.line(2).boot();
  const [a, b] = net.nodes;
  net.world.setConditions(a.ip, b.ip, { loss: 1 });
  await net.advance(15_000);
  for (let i = 0; i < 100; i++) {
    assert.not(isLinked(a, b) || isLinked(b, a));
    await net.advance(100);
  }
  net.world.setConditions(a.ip, b.ip, { loss: 0 });
  assert.ok((await net.timeUntil(() => isLinked(a, b) && isLinked(b, a))) < 3000);
});

test('a link with a round trip of 1.2 s comes up and stays up', async () => {
  const net = Net.line(2);
  net.world.conditions = { delayMs: 600, loss: 0 };
  await net.boot(60_000);
  assert.ok(await reaches(...net.nodes));
  assert.equal(
    net.nodes.map((node) => node.counter('link.downs')),
    [0, 0],
  );
});

test('a flood of initiations costs bounded work and memory, gets no larger reply, and a peer still gets in', async () => {
  const net = new Net(3, [
    [0, 1],
    [2, 1],
  ]);
  const [attacker, victim, latecomer] = net.nodes;
  const captured = net.capture();
  await attacker.boot();
  await net.advance(400_000);
  const initiations = captured
    .filter(({ bytes }) => bytes[0] === Frame.Initiation)
    .map(({ bytes }) => bytes);
  attacker.crash();

  let agreements = 0;
  const { crypto } = net.world;
  net.world.crypto = {
    ...crypto,
    decrypt(...args) {
      agreements += 0.5;
      return crypto.decrypt(...args);
    },
  };
  await victim.boot();
  net.world.crypto = crypto;
  captured.length = 0;
  for (let i = 0; i < 6000; i++) {
    net.inject(victim, initiations[i % initiations.length], `10.8.${i >> 8}.${i & 255}`);
    if (i % 3 === 0) await net.advance(1);
    if (i === 3000) await latecomer.boot();
  }
  assert.ok(isLinked(latecomer, victim));
  assert.ok(agreements < 64 + 2 * 20 + 5, `${agreements} handshakes`);
  assert.ok(victim.node.links.layer.slots.size <= 6);
  const replies = captured.filter(({ toIp }) => toIp.startsWith('10.8.'));
  assert.ok(replies.length > 0 && replies.length <= 6000);
  assert.ok(replies.every(({ bytes }) => bytes.length <= initiations[0].length));
  assert.ok(victim.counter('link.cookies_sent') > 1000);
});

test('told that the network changed, a node dials at once, however long it has waited', async () => {
  const { net, a, b } = pair({ password: PASSWORD });
  await net.boot();
  net.setLink(a, b, { loss: 1 });
  await net.advance(300_000);
  net.setLink(a, b, { loss: 0 });
  a.node.links.redial();
  assert.ok((await net.timeUntil(() => isLinked(a, b))) <= 200);
});

test.run();
