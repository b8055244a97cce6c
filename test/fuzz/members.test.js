/** Members that hold good keys, and lie. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import * as v from 'valibot';
import { Packet, Protocol, encode, ignoreFailure } from '../../core/index.ts';
import { Kind, relayedHeaderBytes } from '../../core/net/link/kinds.ts';
import { LabelPath } from '../../core/net/mesh/switch.ts';
import { Random } from '../../targets/sim/random.ts';
import { bytes } from '../compat/version-1-peer.js';
import { piecesOf, unitOf } from '../compat/version-2-peer.js';
import { noise, tcpPacket } from '../support/device-packets.js';
import { FUZZ, assertUnharmed, damaged, mutated } from '../support/garbage.js';
import { Net, reaches } from '../support/net.js';
import { Town, anyCbor, tapServer, topicsOf } from '../support/town.js';

const seeds = Array.from({ length: FUZZ.times }, (_, i) => 1000 * FUZZ.seed + i);

async function assertRecovers(town) {
  await town.advance(60_000);
  assertUnharmed(town);
  for (const node of town.nodes) assert.ok(await reaches(town.hub, node));
}

/** A command may fail for a reason, but not by a slip of the program. */
function assertNoSlips(outcomes) {
  for (const outcome of Object.values(outcomes)) {
    if (outcome instanceof TypeError || outcome instanceof RangeError) throw outcome;
  }
}

function ask(from, to, name, body) {
  const { messages, runtime } = from.node;
  const topic = { name, reply: v.unknown() };
  return messages.client.request(runtime.scope, to.address, topic, body).catch(ignoreFailure);
}

/** Has `change` see each plaintext packet that the node is about to seal, on links and in sessions. */
function tamper({ host }, change) {
  const { crypto } = host;
  const packetCipher = (...keys) => {
    const cipher = crypto.packetCipher(...keys);
    const seal = (packets, counter, headerBytes) => {
      packets.forEach(change);
      cipher.seal(packets, counter, headerBytes);
    };
    return { ...cipher, seal };
  };
  host.crypto = { ...crypto, packetCipher };
}

function overwrite(packet, content) {
  const kept = content.subarray(0, packet.length);
  packet.bytes.set(kept, packet.start);
  packet.end = packet.start + kept.length;
}

/** The data frame of a unit. Only a forwarder sends units, and the simulator has none. */
function sealedUnit(keys, plain) {
  const packet = Packet.of(plain);
  keys.seal([packet]);
  return bytes(packet.view());
}

test('damaged requests on every topic harm no node', async () => {
  for (const seed of seeds) {
    const [town, random] = [new Town(seed), new Random(seed)];
    const heard = [];
    let isRecording = true;
    await town.start((to) =>
      tapServer(to, (exchange) => void (isRecording && heard.push({ ...exchange, to }))),
    );
    await town.work();
    await town.work();
    isRecording = false;
    for (const topic of topicsOf(town)) {
      const samples = heard.filter((one) => one.topic === topic);
      assert.ok(samples.length > 0, `nobody asks about ${topic}`);
      for (let i = 0; i < 60; i++) {
        const { from, to, request } = samples[random.below(samples.length)];
        const liar = town.nodes.find(({ address }) => address === from);
        void ask(liar, to, topic, damaged(random, request));
        await town.advance(20);
      }
    }
    await assertRecovers(town);
  }
});

test('damaged replies on every topic harm no node', async () => {
  for (const seed of seeds) {
    const [town, random] = [new Town(seed), new Random(seed)];
    const spoilt = new Set();
    let isLying = true;
    const lie = ({ topic, reply }) => {
      const isTurn = isLying && (!spoilt.has(topic) || random.below(4) === 0);
      if (!isTurn) return undefined;
      spoilt.add(topic);
      return encode([null, damaged(random, anyCbor(reply)[1])]);
    };
    await town.start((node) => tapServer(node, lie));
    for (let round = 0; round < 6; round++) assertNoSlips(await town.work());
    isLying = false;
    assert.equal([...spoilt].sort(), topicsOf(town));
    await assertRecovers(town);
  }
});

test('damaged frames of every kind and protocol, sealed with good keys, harm no node', async () => {
  for (const seed of seeds) {
    const [town, random] = [new Town(seed), new Random(seed)];
    const spoilt = new Set();
    let isLying = false;
    const lie = (packet) => {
      const kind = packet.at(0);
      const name = kind === Kind.Direct ? `${kind}.${packet.at(1)}` : kind;
      if (!isLying || (spoilt.has(name) && random.below(12) > 0)) return;
      spoilt.add(name);
      overwrite(packet, mutated(random, packet.view()));
    };
    await town.start((node) => tamper(node, lie));
    await town.work();
    isLying = true;
    for (let round = 0; round < 6; round++) {
      assertNoSlips(await town.work());
      // The town's own traffic seldom has some of these.
      for (const first of [...Object.values(Kind), ...Object.values(Protocol)]) {
        const packet = () => Packet.of([first], random.bytes(random.below(30)));
        town.relay.node.links.to(town.hub.address)?.carry([packet()]);
        town.client.node.mesh.send(town.server.address, first, [packet()]);
      }
    }
    isLying = false;
    for (const kind of Object.values(Kind)) assert.ok(spoilt.has(kind) || kind === Kind.Direct);
    await assertRecovers(town);
  }
});

test('damaged units, pieces, header-only frames and grants harm no node', async () => {
  for (const seed of seeds) {
    const [net, random] = [await Net.line(3).withoutDht().boot(), new Random(seed)];
    const [liar, near, far] = net.nodes;
    assert.ok(await reaches(liar, far));
    const link = liar.node.links.to(near.address);
    const session = liar.node.mesh.sessions.get(far.address);
    const ports = liar.node.mesh.routeTo(far.address).map(({ port }) => port);
    const { header } = new LabelPath(liar.node.mesh.fabric, ports);
    const sometimes = (original) => (random.below(8) ? original : mutated(random, original));

    const piecesFor = (to, { keyring }) => {
      const addresses = bytes(liar.id.addressBytes, to.id.addressBytes);
      const ip = tcpPacket({ version: 6, addresses, payload: noise(300) });
      const plain = unitOf(Protocol.Ipv6, 1 + random.below(200), ip);
      const headers = random.below(2)
        ? plain.subarray(0, 64)
        : mutated(random, plain.subarray(0, 64));
      const frame = sealedUnit(keyring.current, bytes(headers, plain.subarray(64)));
      return piecesOf(frame, 150).map(sometimes);
    };
    const sendHeaderOnly = (piece) => {
      const packet = Packet.of(sometimes(header), piece);
      const isHonest = random.below(8) > 0;
      const anyLength = 1 + random.below(Math.min(127, packet.length));
      link.keyring.current.seal([packet], false, isHonest ? relayedHeaderBytes(packet) : anyLength);
      link.endpoint.send([Packet.of(sometimes(packet.view()))]);
    };
    for (let round = 0; round < 300; round++) {
      link.endpoint.send(piecesFor(near, link).map((piece) => Packet.of(piece)));
      piecesFor(far, session).forEach(sendHeaderOnly);
      for (const { address } of [near, far]) {
        liar.node.mesh.send(address, Protocol.UnitGrant, [Packet.of(random.bytes(round % 4))]);
      }
      await net.advance(10);
    }

    for (const [node, layer] of [
      [near, 'link'],
      [far, 'session'],
    ]) {
      assert.ok(node.host.tun.written.length > 50, `few units came through a ${layer}`);
      assert.ok(node.counter(`${layer}.dropped_unauthentic`) > 10);
      assert.ok(node.counter(`${layer}.dropped_incomplete`) > 10);
    }
    await net.advance(60_000);
    assertUnharmed(net);
    assert.ok(await reaches(liar, far));
  }
});

test('damaged handshakes, with a good MAC and good Noise, harm no node', async () => {
  for (const seed of seeds) {
    const [town, random] = [new Town(seed), new Random(seed)];
    await town.start();
    const { hub, client, server } = town;
    let isLying = true;
    for (const { node } of [client, server]) {
      for (const layer of [node.links.layer, node.mesh.sessions.layer]) {
        const propose = layer.localParameters.bind(layer);
        layer.localParameters = (peer) => {
          const terms = propose(peer);
          return isLying ? { ...damaged(random, terms), index: terms.index } : terms;
        };
      }
    }
    const before = hub.counter('link.handshakes') + hub.counter('link.initiations_ignored');
    for (let i = 0; i < 100; i++) {
      const [from, to] = random.shuffled([hub, client]);
      const { link } = from.node.links.peers.get(to.address);
      link.keyring.useCredentials(undefined);
      link.keyring.initiate(link.endpoint);
      server.node.mesh.sessions.get(client.address)?.keyring.clear();
      server.node.mesh.send(client.address, 200, [Packet.allocate(1)]);
      await town.advance(200);
    }
    isLying = false;
    assert.ok(
      hub.counter('link.handshakes') + hub.counter('link.initiations_ignored') > before + 40,
    );
    await assertRecovers(town);
  }
});

test('while one member lies in all that it says, the others get what they ask for', async () => {
  for (const seed of seeds) {
    const [town, random] = [new Town(seed), new Random(seed)];
    const { client, server, far } = town;
    await town.start();
    tapServer(far, ({ topic, reply }) =>
      topic === 'routing.update' ? reply : encode([null, damaged(random, anyCbor(reply)[1])]),
    );
    await town.work();
    const outcomes = await town.work();
    assert.is(outcomes.channel, 8000);
    assert.equal(outcomes.search, [{ address: server.address }]);
    assert.equal(outcomes.resolve, [{ address: '192.0.2.1' }]);
    assert.equal(
      (await client.run({ name: 'dht get' }, { key: '2' })).map(({ value }) => value),
      ['kept'],
    );
    assertUnharmed(town);
  }
});

test.run();
