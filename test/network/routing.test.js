import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { definePlugin } from '../../core/index.ts';
import { gatherCommand, sizeCommand } from '../../plugins/routing/manifest.ts';
import { PLUGINS } from '../../tools/weft/bundle/plugins.ts';
import { Net, bigNet, hopsOf, isLinked, reaches, section } from '../support/net.js';

const triangle = () => Net.ring(3);
const addresses = (...nodes) => nodes.map(({ address }) => address);
const asLeaf = (node) => node.sections.push(section('plugin', 'routing', { leaf: '1' }));

/** Two nodes at opposite ends of the list that are no landmarks, and so must be looked up. */
async function ordinaryEnds(net) {
  const reports = await Promise.all(net.nodes.map((node) => node.call(sizeCommand)));
  const ordinary = net.nodes.filter((_, i) => !reports[i].isLandmark);
  return [ordinary[0], ordinary.at(-1)];
}

test('a clean two-hop path beats a direct link that loses 30%', async () => {
  for (let seed = 1; seed <= 5; seed++) {
    const net = new Net(
      3,
      [
        [0, 1],
        [1, 2],
        [0, 2],
      ],
      seed,
    );
    const [a, b, c] = net.nodes;
    net.setLink(a, c, { loss: 0.3 });
    await net.boot(10_000);
    const stream = net.stream(a, c, 50);
    await net.advance(60_000);
    stream.stop();
    await net.advance(100);
    assert.equal(hopsOf(a, c), addresses(b, c));
    assert.is(stream.arrivals.length, stream.sent, `seed ${seed}`);
  }
});

test('a link that turns lossy under traffic is left, and taken again when it is clean', async () => {
  const net = await triangle().boot(10_000);
  const [a, , c] = net.nodes;
  net.stream(a, c, 50);
  net.setLink(a, c, { loss: 0.3 });
  await net.timeUntil(() => hopsOf(a, c).length === 2, 8000);
  net.setLink(a, c, { loss: 0 });
  await net.advance(20 * 60_000);
  assert.is(hopsOf(a, c).length, 1);
});

test('a link that loses 10% does not flap, as the only way or beside another', async () => {
  for (const net of [Net.line(2), triangle()]) {
    const [a, b] = net.nodes;
    net.setLink(a, b, { loss: 0.1 });
    await net.boot(30_000);
    net.stream(a, b, 200);
    await net.advance(10_000);
    const seen = new Set();
    for (let second = 0; second < 600; second++) {
      await net.advance(1000);
      seen.add(hopsOf(a, b).join());
    }
    assert.is(seen.size, 1);
    assert.is(a.counter('link.downs') + b.counter('link.downs'), 0);
  }
});

test('two quick hops beat one slow one', async () => {
  const net = triangle();
  const [a, b, c] = net.nodes;
  net.setLink(a, c, { delayMs: 80 });
  await net.boot(3000);
  assert.equal(hopsOf(a, c), addresses(b, c));
});

test('a cost set at one end holds in both directions, and applies at a reload', async () => {
  const net = await triangle().boot();
  const [a, b, c] = net.nodes;
  a.sections.push(section('link', null, { public_key: c.id.publicKey, cost: '500' }));
  await a.reload();
  await net.advance(500);
  assert.equal([hopsOf(a, c), hopsOf(c, a)], [addresses(b, c), addresses(b, a)]);
  a.sections.pop();
  await a.reload();
  await net.advance(500);
  assert.equal(hopsOf(c, a), addresses(a));
});

test('a far node is found by its locator, also just after it restarts with no state', async () => {
  const net = await bigNet('grid:12x12').boot(5000);
  const [near, far] = await ordinaryEnds(net);
  assert.ok(await reaches(near, far));
  assert.ok(near.counter('routing.lookups') > 0);

  far.crash();
  await far.boot();
  await net.advance(1500);
  assert.ok(await reaches(net.nodes[1], far), 'from a node that had no route');
  const stream = net.stream(near, far, 100);
  await net.timeUntil(() => stream.arrivals.length > 0, 1500);
});

test('a locator holder that restarts gets its locators again', async () => {
  const net = await bigNet('grid:11x11').boot(5000);
  const reports = await Promise.all(net.nodes.map((node) => node.call(sizeCommand)));
  const index = reports.findIndex(({ locators }) => locators > 10);
  const holder = net.nodes[index];
  holder.crash();
  await holder.boot();
  await net.advance(15_000);
  assert.ok((await holder.call(sizeCommand)).locators >= reports[index].locators - 10);
  assert.ok((await holder.call(sizeCommand)).locators > 5);
});

test('when all landmarks die, lookups do not breed lookups for their dead holders', async () => {
  const net = await bigNet('grid:11x11').boot(5000);
  const reports = await Promise.all(net.nodes.map((node) => node.call(sizeCommand)));
  const ordinary = net.nodes.filter((_, i) => !reports[i].isLandmark);
  for (const node of net.nodes) if (!ordinary.includes(node)) node.crash();
  const streams = ordinary.map((node, i) => net.stream(node, ordinary.at(i - 64), 500));
  await net.advance(6000);
  const lookups = ordinary.reduce((sum, node) => sum + node.counter('routing.lookups'), 0);
  assert.ok(lookups < 4 * streams.length, `${lookups} lookups`);
});

test('locators outlive their lifetime by being refreshed', async () => {
  const net = await bigNet('line:24').boot(5000);
  const total = async () =>
    (await Promise.all(net.nodes.map((node) => node.call(sizeCommand)))).reduce(
      (sum, { locators }) => sum + locators,
      0,
    );
  await net.advance(3.5 * 3600_000);
  assert.is(await total(), 2 * (24 - 16));
});

test('when a link on a long route dies, the spare carries the flow within 1.5 s', async () => {
  const net = await bigNet('grid:12x12').boot(5000);
  const [from, to] = await ordinaryEnds(net);
  const stream = net.stream(from, to, 50);
  await net.advance(3000);
  const hops = hopsOf(from, to).map((address) =>
    net.nodes.find((node) => node.address === address),
  );
  net.setLink(hops.at(-4), hops.at(-3), { loss: 1 });
  await net.advance(8000);
  assert.ok(stream.longestGap() < 1500, `a gap of ${stream.longestGap()} ms`);
  assert.ok(hopsOf(from, to).length <= hops.length + 2);
});

test('a second broken hop brings a lookup, not a try of each stale piece', async () => {
  const net = await bigNet('grid:11x11').boot(5000);
  const [from, to] = await ordinaryEnds(net);
  const stream = net.stream(from, to, 100);
  await net.advance(3000);
  const { mesh } = from.node;
  const lookupsAfterBreak = async (hop) => {
    const before = from.counter('routing.lookups');
    const ports = mesh.routeTo(to.address).map(({ port }) => port);
    mesh.router.onBrokenHop(ports.slice(0, hop));
    await net.advance(200);
    return from.counter('routing.lookups') - before;
  };
  assert.equal([await lookupsAfterBreak(4), await lookupsAfterBreak(5)], [0, 1]);
  await net.advance(2000);
  stream.stop();
  await net.advance(500);
  assert.is(stream.arrivals.length, stream.sent);
});

test('a leaf relays nothing, reaches and is reached by far nodes, and is nearly silent', async () => {
  const net = bigNet('ring:150');
  const [before, leaf, after] = net.nodes.slice(39, 42);
  asLeaf(leaf);
  net.world.conditions = { delayMs: 2, loss: 0 };
  await net.boot(8000);
  const far = net.nodes.slice(110, 120);
  for (const node of far) assert.ok((await reaches(leaf, node)) && (await reaches(node, leaf)));
  assert.not(await reaches(before, after), 'the long way round is beyond the hop limit');
  assert.is(leaf.counter('switch.forwarded'), 0);
  const { size, knownNodes } = await leaf.call(sizeCommand);
  assert.ok(size > 75 && size < 300 && knownNodes < 150);
});

test("a leaf's link carries under a megabyte a day, both ways together", async () => {
  const net = bigNet('line:20');
  const leaf = net.nodes[0];
  asLeaf(leaf);
  await net.boot(60_000);
  let bytes = 0;
  net.world.tap = ({ fromIp, toIp, packets }) => {
    if (fromIp === leaf.ip || toIp === leaf.ip) {
      for (const packet of packets) bytes += 28 + packet.length;
    }
  };
  await net.advance(2 * 3600_000);
  assert.ok(bytes * 12 < 1e6, `${bytes * 12} bytes a day`);
  assert.ok(isLinked(leaf, net.nodes[1]) && (await reaches(net.nodes[19], leaf)));
});

test('a relay that becomes a leaf is routed round at once', async () => {
  const net = await Net.ring(5).boot();
  const [a, b, c, d, e] = net.nodes;
  asLeaf(b);
  await b.reload();
  await net.advance(500);
  assert.equal(hopsOf(a, c), addresses(e, d, c));
  assert.ok(await reaches(d, b));
});

test('the size is counted in a small network, and offered to other plugins', async () => {
  const net = Net.line(5);
  let size;
  const manifest = {
    name: 'curious',
    api: 1,
    summary: '',
    runsByDefault: true,
    requires: ['size'],
  };
  net.nodes[0].options = {
    plugins: [definePlugin(manifest, (context) => void (size = context.use('size'))), ...PLUGINS],
  };
  await net.boot();
  assert.is(size.estimate(), 5);
  net.nodes[3].crash();
  await net.advance(8000);
  assert.is(size.estimate(), 3);
});

test('the map has every node and link, but none that opted out', async () => {
  const net = bigNet('grid:11x11');
  const shy = net.nodes[30];
  shy.sections.push(section('plugin', 'routing', { map: '0' }));
  await net.boot(4000);
  const { nodes, edges, complete } = await net.nodes[0].run(gatherCommand);

  const name = (a, b) => [a, b].sort().join();
  const expected = net.topology
    .flatMap((others, a) => others.filter((b) => b < a).map((b) => [net.nodes[a], net.nodes[b]]))
    .filter((ends) => !ends.includes(shy))
    .map((ends) => name(...addresses(...ends)));
  assert.equal(
    edges.map(({ sourceID, targetID }) => name(sourceID, targetID)).sort(),
    expected.sort(),
  );
  assert.is(nodes.length, 120);
  assert.ok(complete && nodes.every(({ version }) => version === 2));
});

test("a hub's many links are mapped in pages, and routed with two-byte labels", async () => {
  const net = bigNet('line:140');
  for (const node of net.nodes) node.sections = [];
  const [hub, ...spokes] = net.nodes;
  for (const spoke of spokes) spoke.dial(hub);
  await net.boot(15_000);
  assert.is((await spokes[0].run(gatherCommand)).edges.length, 139);
  const far = spokes.find((spoke) =>
    hub.node.links.allUp().some(({ id, port }) => id.address === spoke.address && port > 127),
  );
  const near = spokes.find((spoke) => spoke !== far);
  assert.ok((await reaches(near, far)) && (await reaches(far, near)));
});

test.run();
