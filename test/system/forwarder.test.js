/** The native forwarder carries established flows, and keeps every rule that TypeScript does. */
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { identityOf, statsCommand, toHex } from '../../core/index.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { reloadCommand } from '../../tools/weft/daemon/commands.ts';
import { fleetAroundHub } from '../support/fleet.js';
import {
  ROOT,
  eventually,
  inLab,
  json,
  onNode,
  pathsOf,
  peersUp,
  startAll,
} from '../support/lab.js';
import {
  cableInLine,
  counterOf,
  joinSites,
  routeThroughExit,
  routersOf,
  startLine,
} from '../support/lines.js';
import { needingRoot } from '../support/needs.js';
import { secretOf } from '../support/net.js';
import { STALLABLE, whileStalled } from '../support/stall.js';
import {
  BulkStream,
  DATAGRAM_BYTES,
  EchoFlow,
  assertNoPingLost,
  assertStreamsBothWays,
} from '../support/traffic.js';
import { cableWithTap } from '../support/wiretap.js';

const rootTest = needingRoot(test);

const COUNT = 200;
const PACKET_BYTES = { 4: DATAGRAM_BYTES + 28, 6: DATAGRAM_BYTES + 48 };
/** The forwarder's counts may be 100 ms late. */
const COUNTED_WITHIN_MS = 250;

async function countersOf(router) {
  const peers = await peersUp(router);
  const total = (field) => peers.reduce((sum, peer) => sum + peer[field], 0);
  return {
    ...(await router.call(statsCommand)),
    sentBytes: total('sentBytes'),
    receivedBytes: total('receivedBytes'),
  };
}

/** For each router, by how much each counter grew. */
async function growthDuring(routers, work) {
  const read = () => sleep(COUNTED_WITHIN_MS).then(() => Promise.all(routers.map(countersOf)));
  const before = await read();
  await work();
  return (await read()).map((after, i) =>
    Object.fromEntries(Object.keys(after).map((name) => [name, after[name] - before[i][name]])),
  );
}

/** Control traffic adds to some counters, but never so much as counting twice would. */
function assertAbout(growth, name, least) {
  const found = growth[name];
  assert.ok(found >= least && found < least * 1.75, `${name} grew by ${found}, not ${least}`);
}

/** A flow may go back to TypeScript for a moment. One direction alone would give only half. */
function assertForwarded(growth, packets) {
  const found = growth['forwarder.packets'];
  assert.ok(found >= packets * 0.75, `the forwarder carried ${found} of ${packets} packets`);
}

async function assertForwarderCarries(flow, routers, intervalMs) {
  const growths = await growthDuring(routers, () => flow.assertEchoes(COUNT, intervalMs));
  for (const growth of growths) assertForwarded(growth, 2 * COUNT);
  return growths;
}

async function establish(from, to, routers) {
  const flow = await EchoFlow.open(from, to);
  await assertForwarderCarries(flow, routers);
  return flow;
}

function replaceInConfig({ config }, text, replacement) {
  const before = readFileSync(config, 'utf8');
  assert.match(before, text);
  writeFileSync(config, before.replace(text, replacement));
}

for (const [wires, cipher] of [
  [['udp'], 'auto'],
  [['ethernet'], 'chacha20'],
  [['udp', 'udp'], 'chacha20'],
  [['udp', 'ethernet'], 'auto'],
]) {
  rootTest(
    `${wires.join(' then ')}, cipher ${cipher}: a flow is carried whole, and counted exactly`,
    inLab(async (lab) => {
      const routers = routersOf(lab, `new${'-new'.repeat(wires.length)}`);
      const [first, last] = [routers[0], routers.at(-1)];
      cableInLine(lab, routers, wires);
      first.add('node', 'node', { cipher });
      await startLine(routers);

      const growths = await assertForwarderCarries(await EchoFlow.open(first, last), routers);
      const frameBytes = PACKET_BYTES[6] + (wires.length === 1 ? 27 : 60);
      growths.forEach((growth, i) => {
        const isRelay = i > 0 && i < wires.length;
        const packets = isRelay ? 2 * COUNT : COUNT;
        for (const way of ['sent', 'received']) {
          assert.is(growth[`tun.${way}`], isRelay ? 0 : COUNT);
          // A session's delivery checks add less than one frame.
          assert.is(Math.floor(growth[`link.data_bytes_${way}`] / frameBytes), packets);
          assertAbout(growth, `${way}Bytes`, packets * PACKET_BYTES[6]);
          const overUdp = wires.slice(Math.max(i - 1, 0), i + 1).filter((wire) => wire === 'udp');
          if (overUdp.length > 0) assertAbout(growth, `udp.${way}`, overUdp.length * COUNT);
        }
        if (isRelay) assertAbout(growth, 'switch.forwarded', packets);
      });
      await assertStreamsBothWays(first, last, 20);
    }),
  );
}

onNode(rootTest)(
  'packets flow while JavaScript is stalled at an end or a relay, unless the forwarder is off',
  inLab(async (lab) => {
    const routers = routersOf(lab, 'new-new-new', { new: STALLABLE });
    const [first, relay, last] = routers;
    cableInLine(lab, routers);
    await startLine(routers);
    const flow = await establish(first, last, routers);
    for (const router of [last, relay]) {
      await whileStalled(router, () => flow.assertEchoes(100, 10));
    }

    await relay.daemon.stop();
    relay.add('node', 'node', { forwarder: '0' });
    await relay.start();
    await flow.untilEchoed();
    await flow.assertEchoes(COUNT);
    assert.is(await whileStalled(relay, () => flow.countArrivals(20)), 0);
    assert.not.ok(await counterOf(relay, 'forwarder.packets'));
  }),
);

rootTest(
  'no packet is lost or repeated while keys change every second',
  inLab(async (lab) => {
    const routers = routersOf(lab, 'new-new-new');
    const [first, relay, last] = routers;
    cableInLine(lab, routers);
    for (const router of routers) router.add('node', 'node', { rekey_interval: '1' });
    await startLine(routers);
    const flow = await EchoFlow.open(first, last);
    const growths = await growthDuring(routers, () =>
      Promise.all([flow.assertEchoes(2000), assertNoPingLost(first, relay, 400)]),
    );
    for (const growth of growths) {
      assertForwarded(growth, 2 * 2000);
      assert.ok(growth['link.handshakes'] >= 2);
      assert.is(growth['link.dropped_unauthentic'] + growth['session.dropped_unauthentic'], 0);
    }
    assert.ok(growths[0]['session.handshakes'] >= 2);
  }),
);

rootTest(
  "an exit's flows are carried and counted, and obey a new rate limit and a narrower policy",
  inLab(async (lab) => {
    const routers = routersOf(lab, 'new-new');
    const [, exit] = routers;
    cableInLine(lab, routers);
    const [host, server] = await routeThroughExit(lab, routers);
    await startLine(routers);

    // After a pause, the client's TypeScript keeps requests for failover until it hears of an answer.
    const assertCarried = (flow) => assertForwarderCarries(flow, routers, 5);
    const flows = {};
    for (const family of [4, 6]) {
      flows[family] = await EchoFlow.open(host, server[family]);
      await sleep(COUNTED_WITHIN_MS);
      const [before] = await json(exit, 'exit', 'clients');
      await assertCarried(flows[family]);
      const [after] = await json(exit, 'exit', 'clients');
      for (const field of ['sentBytes', 'receivedBytes']) {
        assert.is(after[field] - before[field], COUNT * PACKET_BYTES[family]);
      }
    }
    await assertStreamsBothWays(host, server[4], 20);

    exit.add('plugin', 'exit', { rate_limit: '100' });
    await exit.call(reloadCommand);
    await flows[4].untilEchoed();
    assert.ok((await flows[4].countArrivals(COUNT)) < COUNT / 2);
    assert.ok((await counterOf(exit, 'exit.dropped_over_rate')) > 0);

    exit.add('plugin', 'exit', { rate_limit: '0' });
    await exit.call(reloadCommand);
    await flows[4].untilEchoed();
    await assertCarried(flows[4]);
    replaceInConfig(exit, ':5000-5999', ':5002');
    await exit.call(reloadCommand);
    for (const family of [4, 6]) assert.is(await flows[family].countArrivals(20), 0);
    await (await BulkStream.open(host, server[4])).assertCarries(1);
  }),
);

rootTest(
  "sites' flows are carried, but not from a foreign source, nor once the site is narrowed",
  inLab(async (lab) => {
    const routers = routersOf(lab, 'new-new-new');
    const [home, , office] = routers;
    cableInLine(lab, routers);
    const [host, desk] = await joinSites(lab, [home, office]);
    // Home will send from this address, but the office does not accept it.
    const foreign = '192.168.9.9';
    home.add('site', 'far', { offer: [foreign] });
    host.place.ip('address', 'add', foreign, 'dev', 'lo');
    await startLine(routers);

    const flows = {};
    for (const family of [4, 6]) flows[family] = await establish(host, desk[family], routers);
    await assertStreamsBothWays(host, desk[4], 20);

    const pings = ['ping', '-nq', '-c20', '-i0.01', '-W0.1', '-I', foreign, desk[4].address];
    const [growth] = await growthDuring([office], () =>
      Promise.all([host.place.run(...pings), flows[4].assertEchoes(COUNT)]),
    );
    assert.is(growth['tunnel.dropped_not_allowed'], 20);

    replaceInConfig(office, `list accept '${host.subnets[0]}'`, '');
    await office.call(reloadCommand);
    assert.is(await flows[4].countArrivals(20), 0);
    await flows[6].untilEchoed();
    assert.is(await flows[4].countArrivals(20), 0);
  }),
);

rootTest(
  "a flow obeys a link's new rate limit, and stops when its peer is shut out",
  inLab(async (lab) => {
    const routers = routersOf(lab, 'new-new');
    const [guest, host] = routers;
    cableInLine(lab, routers);
    await startLine(routers);
    const flow = await establish(guest, host, routers);

    for (const limiting of routers) {
      limiting.add('node', 'node', { rate_limit: '100' });
      await limiting.call(reloadCommand);
      await flow.untilEchoed();
      const arrivals = await flow.countArrivals(COUNT);
      assert.ok(arrivals > 0 && arrivals < COUNT / 2, `${arrivals} arrived`);
      limiting.add('node', 'node', { rate_limit: '0' });
      await limiting.call(reloadCommand);
      await flow.untilEchoed();
      await assertForwarderCarries(flow, routers);
    }

    host.add('password', 'lab', { password: 'another password for others' });
    await host.call(reloadCommand);
    assert.is(await flow.countArrivals(20), 0);
  }),
);

rootTest(
  'a flow through a relay stops when its sender is revoked',
  inLab(async (lab) => {
    const [hub, admin, expelled] = routersOf(lab, 'new-new-new');
    await fleetAroundHub(hub, [admin, expelled], (member) => member.cableTo(hub));
    const flow = await establish(expelled, admin, [expelled, hub, admin]);
    await json(admin, 'fleet', 'revoke', 'n1');
    assert.is(await flow.countArrivals(20), 0);
  }),
);

rootTest(
  'a flow moves to another path when its own fails',
  inLab(async (lab) => {
    const routers = routersOf(lab, 'new-new');
    const [a, b] = routers;
    const plugs = [1, 2].map(() => lab.cable(a.place, b.place)[1]);
    const addresses = plugs.map(({ ipv4 }) => `udp://${ipv4}:${b.port}`);
    a.dialAt(b, addresses);
    await startLine(routers);
    const pathIn = async (state) => (await pathsOf(a)).find((path) => path.state === state);
    await eventually('a second path', () => pathIn('standby'));
    const flow = await establish(a, b, routers);

    // The cable goes silent, with no error that would tell either daemon.
    const { device } = plugs[addresses.indexOf((await pathIn('active')).endpoint)];
    const chain = `chain in { type filter hook input priority 0; iifname ${device} drop; }`;
    for (const { place } of routers) await place.output('nft', `table inet cut { ${chain}; }`);
    await flow.untilEchoed();
    await assertForwarderCarries(flow, routers);
  }),
);

for (const builds of ['new-new', 'new-new-new']) {
  rootTest(
    `${builds}: the frames of a flow are dropped when they come again, or damaged`,
    inLab(async (lab) => {
      const routers = routersOf(lab, builds);
      const [first, next, last] = [routers[0], routers[1], routers.at(-1)];
      const tap = await cableWithTap(lab, first, next);
      cableInLine(lab, routers.slice(1));
      await startLine(routers);
      const flow = await establish(first, last, routers);

      // TypeScript opened the earliest of these, and the forwarder the rest.
      const frames = tap.takeFrames().filter(({ length }) => length > PACKET_BYTES[6]);
      assert.ok(frames.length > COUNT);
      const renumbered = frames.slice(-20).map((frame) => {
        const copy = Buffer.from(frame);
        copy.writeUInt32BE(copy.readUInt32BE(5) + 100_000, 5);
        return copy;
      });
      const [atNext, atLast] = await growthDuring([next, last], async () => {
        tap.inject([...frames, ...renumbered]);
        await flow.assertEchoes(COUNT);
      });
      assert.is(atNext['link.dropped_unauthentic'], frames.length + renumbered.length);
      assert.is(atLast['tun.received'], COUNT);
    }),
  );
}

rootTest(
  "a peer with an established flow can neither use another's address, nor reach past the node",
  inLab(async (lab) => {
    const [node] = routersOf(lab, 'new');
    const place = lab.addNamespace();
    const [, { ipv4: host }] = lab.cable(place, node.place);
    await startAll([node]);
    const secret = secretOf(9);
    const own = identityOf(engineCrypto, secret).id.address;
    const { port, password, id } = node;
    const peer = place.start(
      process.execPath,
      '--import=tsx',
      `${ROOT}test/support/lying-peer.js`,
      JSON.stringify({ host, port, password, secret: toHex(secret), theirKey: toHex(id.key) }),
    );
    await eventually('the link', async () => (await peersUp(node)).length === 1);

    const delivered = async () =>
      Number(await node.place.output('cat', '/sys/class/net/weft0/statistics/rx_packets'));
    const send = (source, destination, count) =>
      peer.child.stdin.write(`${JSON.stringify({ source, destination, count })}\n`);
    const sendHonestly = async (count) => {
      const goal = (await delivered()) + count;
      send(own, node.address, count);
      await eventually('the honest packets', async () => (await delivered()) >= goal);
    };
    await sendHonestly(20);
    const before = await delivered();
    const [growth] = await growthDuring([node], async () => {
      await sendHonestly(COUNT);
      send('fc00::1', node.address, 20);
      send(own, 'fc00::1', 20);
      await sendHonestly(COUNT);
    });
    assertForwarded(growth, 2 * COUNT);
    assert.is(growth['tun.dropped_spoofed'], 40);
    assert.is((await delivered()) - before, 2 * COUNT);
  }),
);

test.run();
