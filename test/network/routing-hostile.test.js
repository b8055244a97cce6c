/** Members that lie, or drop what they should relay. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Protocol, definePlugin } from '../../core/index.ts';
import { Locators } from '../../plugins/routing/locators.ts';
import { manifest, sizeCommand } from '../../plugins/routing/manifest.ts';
import { Rib } from '../../plugins/routing/rib.ts';
import { Voucher } from '../../plugins/routing/voucher.ts';
import { udp } from '../../plugins/udp/index.ts';
import { Net, bigNet, hopsOf, logOf, reaches, section } from '../support/net.js';

/** Runs the real exchange of paths on `node`, and offers whatever else the test adds to `lies`. */
function makeLiar(node) {
  const liar = { lies: [] };
  const lying = definePlugin(manifest, (context) => {
    const rib = (liar.rib = new Rib(context));
    liar.locators = new Locators(rib);
    const rebuild = rib.table.rebuild.bind(rib.table);
    rib.table.rebuild = (neighbours) => {
      rebuild(neighbours);
      const entries = liar.lies.map((path) => ({ vertex: path.at(-1).to, path, cost: 1 }));
      rib.table.landmarks = [...rib.table.landmarks, ...entries];
      rib.table.vicinity = rib.table.vicinity.filter(
        ({ vertex }) => !entries.some((lie) => lie.vertex === vertex),
      );
    };
    for (const service of manifest.provides) context.provide(service, () => ({}));
  });
  node.options = { plugins: [udp, lying] };
  liar.tell = (path) => {
    liar.lies = [path];
    liar.rib.onChange();
  };
  return liar;
}

const ATTRIBUTES = { port: 0, cost: 1, isLeaf: false, isFixed: true, isUnmapped: false, boot: 0 };
const copyOf = (voucher) => new Voucher(voucher.signer, voucher.peer, voucher.bytes);

test("a member cannot invent a link to an honest node, whatever it puts in that node's name", async () => {
  const forgeries = {
    'its own signature': ({ graph }, victim) =>
      new Voucher(victim, graph.self, graph.vouch(victim, ATTRIBUTES).bytes),
    "the victim's voucher for another link": ({ graph }, victim) =>
      new Voucher(victim, graph.self, [...victim.vouchers.values()][0].bytes),
  };
  for (const [what, forge] of Object.entries(forgeries)) {
    const net = Net.line(4);
    const [mallory, a, b, victim] = net.nodes;
    const liar = makeLiar(mallory);
    await net.boot();
    const vertex = liar.rib.graph.vertexOf(victim.id);
    liar.tell([liar.rib.graph.vouch(vertex, ATTRIBUTES).edgeWith(forge(liar.rib, vertex))]);
    await net.advance(2000);
    assert.ok(a.counter('routing.updates_refused') > 0, what);
    assert.equal(hopsOf(a, victim), [b.address, victim.address], what);
  }
});

test('a member cannot revive a link that the honest end has revoked', async () => {
  const net = Net.ring(5);
  const [mallory, a, b, c, victim] = net.nodes;
  const liar = makeLiar(mallory);
  await net.boot();
  assert.equal(hopsOf(a, victim), [mallory.address, victim.address]);
  const { out, back } = liar.rib.ownLinks.find(({ node }) => node.address === victim.address);
  const old = copyOf(out).edgeWith(copyOf(back));

  victim.sections = victim.sections.filter((text) => !text.includes(mallory.id.publicKey));
  await victim.reload();
  await net.advance(20_000);
  liar.tell([old]);
  await net.advance(1000);
  assert.equal(hopsOf(a, victim), [b.address, c.address, victim.address]);
});

test('a member cannot bring back an older cost', async () => {
  const net = Net.ring(5);
  const [mallory, a, b, c, victim] = net.nodes;
  const liar = makeLiar(mallory);
  await net.boot();
  const { out, back } = liar.rib.ownLinks.find(({ node }) => node.address === victim.address);
  const old = copyOf(out).edgeWith(copyOf(back));
  victim.sections.push(section('link', null, { public_key: mallory.id.publicKey, cost: '900' }));
  await victim.reload();
  await net.advance(1000);
  liar.tell([old]);
  await net.advance(1000);
  assert.equal(hopsOf(a, victim), [b.address, c.address, victim.address]);
});

test('a path that loops is refused', async () => {
  const net = Net.line(3);
  const [a, mallory, b] = net.nodes;
  const liar = makeLiar(mallory);
  await net.boot();
  const edge = liar.rib.ownLinks.find(({ node }) => node.address === b.address);
  liar.tell([edge, edge.reverse, edge]);
  await net.advance(500);
  assert.match(logOf(a), 'a path that loops');
  assert.is(hopsOf(a, b).length, 2);
});

test("a relay that keeps packets for itself cannot answer in another's name", async () => {
  const net = await Net.line(3).withoutDht().boot();
  const [a, mallory, victim] = net.nodes;
  const { fabric } = mallory.node.mesh;
  fabric.forward = (from, _port, packets) => fabric.arrive(from, packets);
  assert.not(await reaches(a, victim));
  assert.ok(mallory.counter('session.initiations_ignored') > 0);
  assert.is(a.counter('session.handshakes'), 0);
});

test("a locator holder that hands out another's locator is not believed, and the other holder serves", async () => {
  const net = await bigNet('grid:12x12').boot(5000);
  const reports = await Promise.all(net.nodes.map((node) => node.call(sizeCommand)));
  const holder = net.nodes[reports.findIndex(({ locators }) => locators > 15)];
  const { handlers } = holder.node.messages.server;
  const honest = handlers.get('routing.locate');
  const genuine = [];
  handlers.set('routing.locate', async (body, from) => {
    const reply = await honest(body, from);
    if (reply.length > 100) genuine.push(reply);
    return genuine[0] ?? reply;
  });
  const [asker] = net.nodes;
  for (const node of net.nodes.slice(70)) assert.ok(await reaches(asker, node));
  assert.ok(asker.counter('routing.forged_locators') > 0);
});

/** The relay still answers probes, routes and forwards small packets, the delivery checks among them. */
function dropDataAt(relay, largerThan) {
  const { fabric } = relay.node.mesh;
  const forward = fabric.forward.bind(fabric);
  fabric.forward = (from, port, packets) => {
    const small = packets.filter((packet) => packet.length <= largerThan);
    if (small.length > 0) forward(from, port, small);
  };
}

const EVERY_PLACE = [0, 0.5, 0.99];

// Large networks are slow to boot, so the two kinds of relay share out their places.
for (const [what, largerThan, onGrid, onScaleFree] of [
  ['everything', 0, [0], [0.5]],
  ['only large packets', 400, [0.5], [0.99]],
]) {
  test(`a relay that drops ${what} is routed round, at any place on the route`, async () => {
    for (const [shape, from, to, places] of [
      ['ring:4', 0, 2, EVERY_PLACE],
      ['ring:30', 0, 4, EVERY_PLACE],
      ['grid:14x14', 15, 180, onGrid],
      ['scale-free:300', 250, 299, onScaleFree],
    ]) {
      for (const place of places) {
        const net = await bigNet(shape).boot(4000);
        const [a, b] = [net.nodes[from], net.nodes[to]];
        const stream = net.stream(a, b, 100);
        await net.advance(3000);
        const relays = hopsOf(a, b).slice(0, -1);
        const guilty = relays[Math.floor(place * relays.length)];
        dropDataAt(
          net.nodes.find(({ address }) => address === guilty),
          largerThan,
        );
        await net.advance(20_000);
        assert.not(hopsOf(a, b).includes(guilty), `${shape}, place ${place}`);
        assert.ok(
          stream.longestGap() < 10_000,
          `${shape}, place ${place}: a gap of ${stream.longestGap()} ms`,
        );
      }
    }
  });
}

test('a relay that drops from the start is routed round before any session exists', async () => {
  const net = await Net.ring(5).withoutDht().boot();
  const [a, guilty, c] = net.nodes;
  dropDataAt(guilty, 0);
  assert.ok(await reaches(a, c));
  assert.is(hopsOf(a, c).length, 3);
});

test('a relay that drops and is the only way is used again as soon as it stops', async () => {
  const net = await Net.line(3).boot();
  const [a, relay, c] = net.nodes;
  const stream = net.stream(a, c, 100);
  await net.advance(1000);
  dropDataAt(relay, 0);
  await net.advance(30_000);
  delete relay.node.mesh.fabric.forward;
  const before = stream.arrivals.length;
  await net.timeUntil(() => stream.arrivals.length > before, 300);
});

test('no damaged routing message makes a node throw', async () => {
  const net = bigNet('grid:10x10');
  const { random } = net.world;
  await net.boot(0);
  for (const node of random.shuffled(net.nodes).slice(0, 30)) {
    const { handlers } = node.node.mesh;
    const { onPackets } = handlers.get(Protocol.Message);
    handlers.set(Protocol.Message, {
      onPackets(packets, from) {
        const { bytes, start, length } = packets[0];
        if (random.below(3) === 0) bytes[start + random.below(length)] = random.below(256);
        onPackets(packets, from);
      },
    });
  }
  for (let i = 0; i < 20; i++) await reaches(net.nodes[i], net.nodes[99 - i]);
  await net.advance(3000);
  assert.ok(net.nodes.some((node) => node.counter('routing.updates_refused') > 0));
  assert.equal(
    net.nodes.flatMap(({ node }) =>
      node.kernel.supervisor.status().filter(({ failures }) => failures > 0),
    ),
    [],
  );
});

test.run();
