/** While memory is short, a node keeps what it has and refuses to grow. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packet, Protocol, concat, parseIp, statusCommand } from '../../core/index.ts';
import { clientAddress } from '../../plugins/common/ip/exit-protocol.ts';
import { IpProtocol } from '../../plugins/common/ip/header.ts';
import { ipHeader } from '../../plugins/common/ip/icmp.ts';
import { sizeCommand } from '../../plugins/routing/manifest.ts';
import { storeTopic } from '../../plugins/routing/wire.ts';
import { blockOf, put } from '../support/dht.js';
import {
  Net,
  bigNet,
  isLinked,
  logOf,
  peerOf,
  reaches,
  rejection,
  section,
} from '../support/net.js';

const MIB = 1 << 20;
/** An idle node notices a change within this. */
const LOOK_MS = 10_000;

/** A machine of 64 MiB is short below 4, and has recovered from 6. */
function setFree(node, mib, totalMib = 64) {
  node.memory = { name: 'the machine', freeBytes: mib * MIB, totalBytes: totalMib * MIB };
}

async function leaveFree(net, node, mib, forMs = LOOK_MS) {
  setFree(node, mib);
  await net.advance(forMs);
}

const recover = (net, node) => leaveFree(net, node, 30, 2 * LOOK_MS);
const memoryLogOf = ({ node }) =>
  node.runtime.log.recent.filter(({ source }) => source === 'memory').map(({ level }) => level);
const isShort = async (node) => (await node.run(statusCommand)).memory.isShort;

/** The first node is the hub, and the second the one whose memory can run short. */
function star(count) {
  const net = bigNet(`ring:${count}`);
  for (const node of net.nodes) node.sections = [];
  for (const node of net.nodes.slice(1)) node.dial(net.nodes[0]);
  setFree(net.nodes[1], 30);
  return net.withoutDht();
}

test('a shortage that wavers gives one warning and one all-clear', async () => {
  const net = new Net(1);
  const [node] = net.nodes;
  setFree(node, 4.5);
  await net.boot(LOOK_MS);
  assert.equal(memoryLogOf(node), []);
  await leaveFree(net, node, 3.5);
  assert.equal(memoryLogOf(node), ['warn'], 'nobody had to ask');
  for (const mib of [5, 5, 5, 3, 30, 3, 30, 5]) await leaveFree(net, node, mib);
  assert.match(
    statusCommand.show(await node.run(statusCommand)),
    'problem: memory is short, so the node sheds load: the machine has 5.0 MiB of 64.0 MiB free',
  );
  await recover(net, node);
  assert.equal(memoryLogOf(node), ['warn', 'info']);
  assert.not.match(statusCommand.show(await node.run(statusCommand)), 'memory');
  assert.is(node.counter('memory.shortages'), 1);
});

test('a large machine is short only below 32 MiB', async () => {
  const net = new Net(1);
  const [node] = net.nodes;
  setFree(node, 33, 8192);
  await net.boot();
  assert.not.ok(await isShort(node));
  setFree(node, 31, 8192);
  assert.ok(await isShort(node));
});

test('a node that is short of memory keeps its links, and takes only configured peers', async () => {
  const net = new Net(4, [[1, 0]]);
  const [hub, configured, regular, stranger] = net.nodes;
  hub.sections.push(
    section('password', 'all', { password: 'open sesame' }),
    section('node', 'node', { rekey_interval: '10' }),
  );
  const peer = { public_key: hub.id.publicKey, address: `udp://${hub.ip}:7441` };
  for (const node of [regular, stranger]) {
    node.sections.push(section('peer', null, { ...peer, password: 'open sesame' }));
  }
  setFree(hub, 30);
  for (const node of [hub, regular]) await node.boot();
  await net.advance(1000);
  const stream = net.stream(regular, hub);

  await leaveFree(net, hub, 1);
  for (const node of [configured, stranger]) await node.boot();
  await net.advance(30_000);
  assert.ok(await reaches(configured, regular));
  assert.ok(stream.longestGap() < 100, 'its keys were renewed meanwhile');
  assert.not.ok(isLinked(hub, stranger));
  assert.match((await peerOf(stranger, hub)).error, 'too little memory');
  assert.ok(hub.counter('memory.shed_links') > 0);

  await recover(net, hub);
  await net.timeUntil(() => isLinked(hub, stranger), 120_000);
});

test('its sessions stop growing: a caller gets the place of a quiet one, or none', async () => {
  const net = await star(36).boot(5000);
  const [, node, ...callers] = net.nodes;
  const [late, later] = callers.splice(32);
  await net.advance(180_000);
  const { sessions } = node.node.mesh;
  const talking = callers.map((caller) => {
    const scope = caller.node.runtime.scope.child();
    scope.every(1000, () => caller.node.mesh.send(node.address, 200, [Packet.allocate(1)]));
    return scope;
  });
  await leaveFree(net, node, 1);
  assert.is(sessions.size, 32);
  assert.not.ok(await reaches(late, node));
  assert.ok(node.counter('memory.shed_sessions') > 0);

  talking[0].close();
  await net.advance(6000);
  assert.ok(await reaches(later, node), logOf(node));
  assert.is(sessions.size, 32);
  assert.ok(callers.slice(1).every(({ address }) => sessions.get(address)?.isReady));
});

test('it frees most of what it stores for others, and takes no more', async () => {
  const net = Net.line(2);
  const [node, publisher] = net.nodes;
  setFree(node, 30);
  await net.boot(30_000);
  const putMany = async (name) => {
    for (let i = 0; i < 9; i++) await put(publisher, blockOf(net, name + i, 'x'.repeat(50_000)));
  };
  const heldKib = async () => {
    const { plugins } = await node.run(statusCommand);
    return parseFloat(
      /holds ([\d.]+) KiB/.exec(plugins.find(({ name }) => name === 'dht').detail)[1],
    );
  };
  await putMany('before');
  assert.ok((await heldKib()) > 400);
  await leaveFree(net, node, 1);
  assert.is(node.counter('memory.shed_blocks'), 4);
  await putMany('during');
  assert.ok((await heldKib()) <= 256);
  assert.ok(node.counter('memory.shed_blocks') >= 4 + 9);
  await recover(net, node);
  await putMany('after');
  assert.ok((await heldKib()) > 400);
});

test('it renews the locators that it holds, and takes few new ones', async () => {
  const net = await star(32).boot(5000);
  const [, node, ...owners] = net.nodes;
  await leaveFree(net, node, 1);
  const locator = { paths: new Uint8Array(12_000), signature: new Uint8Array(64) };
  const isTaken = ({ node: { messages, runtime } }) =>
    net.world.clock
      .wait(messages.client.request(runtime.scope, node.address, storeTopic, locator))
      .then(
        () => true,
        () => false,
      );
  const answers = [];
  for (const owner of owners) answers.push(await isTaken(owner));
  assert.equal([answers[0], answers.at(-1), await isTaken(owners[0])], [true, false, true]);
  assert.ok((await node.run(sizeCommand)).locators < owners.length);
  assert.ok(node.counter('memory.shed_locators') > 0);
});

test('it opens channels only for keys that are listed, and keeps those that are open', async () => {
  const net = await star(4).boot(5000);
  const [, node, owner, stranger] = net.nodes;
  const accepted = [];
  const options = { kind: 'stream', port: 'shell', allow: ['*', owner.id.publicKey] };
  node.service('channel').listen(options, (channel) => accepted.push(channel));
  const open = (from) =>
    net.world.clock.wait(from.service('channel').open(node.address, 'stream', 'shell'));
  const earlier = await open(stranger);
  await leaveFree(net, node, 1);
  assert.match((await rejection(open(stranger))).message, 'its memory is short');
  await open(owner);
  assert.is(node.counter('memory.shed_channels'), 1);

  let read = 0;
  const handlers = {
    onData: (data) => (read += data.length),
    onEnd() {},
    onDrain() {},
    onClose() {},
  };
  for (const end of [earlier, accepted[0]]) end.start(handlers);
  earlier.write(new Uint8Array(100_000));
  await net.timeUntil(() => read === 100_000);
});

test('an exit keeps its clients, and takes only those that are listed', async () => {
  const net = star(5);
  const [, exit, regular, listed, stranger] = net.nodes;
  exit.sections.push(
    section('plugin', 'tun', { enabled: '0' }),
    section('plugin', 'exit', { allow: ['*', listed.id.publicKey], policy: '0.0.0.0/0' }),
  );
  await net.boot(5000);
  const passes = async ({ id, node }) => {
    const ends = {
      source: clientAddress(id.addressBytes, 4),
      destination: parseIp('198.51.100.7'),
    };
    const header = ipHeader({ ...ends, protocol: IpProtocol.Udp, payloadBytes: 8 });
    const packet = Packet.of(concat(header, [0, 1, 0, 53, 0, 8, 0, 0]));
    node.mesh.send(exit.address, Protocol.ToExit, [packet]);
    await net.advance(1000);
    return exit.host.tun.written.splice(0).length === 1;
  };
  assert.ok(await passes(regular));
  await leaveFree(net, exit, 1);
  assert.equal(
    [await passes(regular), await passes(listed), await passes(stranger)],
    [true, true, false],
  );
  assert.is(exit.counter('memory.shed_exit_clients'), 1);
  await recover(net, exit);
  assert.ok(await passes(stranger));
});

test.run();
