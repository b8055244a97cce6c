/** A burst of costly work on a slow CPU must not keep it from answering its neighbours' probes. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { pingCommand } from '../../core/index.ts';
import { cheapCrypto } from '../../targets/sim/cheap-crypto.ts';
import { World } from '../../targets/sim/world.ts';
import { SimNode } from '../../tools/sim/sim-node.ts';
import { Net, isLinked, logOf, reaches } from '../support/net.js';
import { giveSlowCpu } from '../support/slow-cpu.js';

const CROWD = 60;
const SETTLE_MS = 5000;

/** A slow router, a neighbour that keeps sending to it, and a crowd that is yet to boot. */
async function slowRouter() {
  const world = new World(1, cheapCrypto);
  const nodes = Array.from(
    { length: CROWD + 2 },
    (_, i) => new SimNode(world, `10.0.0.${i + 1}`, world.random.bytes(32)),
  );
  const net = Object.assign(new Net(0), { world, nodes }).withoutDht();
  const [slow, neighbour, ...crowd] = nodes;
  giveSlowCpu(slow);
  neighbour.dial(slow);
  await bootAll([slow, neighbour]);
  await net.advance(SETTLE_MS);
  assert.ok(isLinked(neighbour, slow));
  // With traffic, a neighbour gives up on a silent link soonest.
  net.stream(neighbour, slow, 100);
  return { net, slow, neighbour, crowd };
}

async function bootAll(nodes) {
  for (const node of nodes) await node.boot();
}

function assertNoLinkDropped(nodes) {
  for (const node of nodes) assert.not.match(logOf(node), 'is down', `${node.ip}: ${logOf(node)}`);
}

async function untilAllLinked({ net, slow, crowd }) {
  await net.timeUntil(() => crowd.every((node) => isLinked(node, slow) && isLinked(slow, node)));
  await net.advance(SETTLE_MS);
}

/** Boots the crowd as a tree, of which it gives the root. */
async function bootTree({ net, crowd }) {
  crowd.slice(1).forEach((node, i) => node.dial(crowd[i >> 2]));
  await bootAll(crowd);
  await net.advance(SETTLE_MS);
  return crowd[0];
}

async function join({ net, slow, crowd }, root) {
  slow.dial(root);
  await root.reload();
  await slow.reload();
  await net.timeUntil(() => crowd.every(({ address }) => slow.node.mesh.routeTo(address)));
}

test('it keeps its links while a crowd dials it', async () => {
  const scene = await slowRouter();
  const { net, slow, crowd } = scene;
  for (const node of crowd) node.dial(slow);
  await slow.reload();
  await bootAll(crowd);
  await untilAllLinked(scene);
  assertNoLinkDropped(net.nodes);
});

test('it keeps its links while it dials a crowd, and when that crowd vanishes', async () => {
  const scene = await slowRouter();
  const { net, slow, neighbour, crowd } = scene;
  for (const node of crowd) slow.dial(node);
  await bootAll(crowd);
  await slow.reload();
  await untilAllLinked(scene);
  assertNoLinkDropped(net.nodes);

  for (const node of crowd) node.crash();
  await net.timeUntil(() => crowd.every((node) => !isLinked(slow, node)));
  await net.advance(SETTLE_MS);
  assertNoLinkDropped([neighbour]);
});

test('it keeps its links while it checks the routes of a network that it joins', async () => {
  const scene = await slowRouter();
  const { net, neighbour, crowd } = scene;
  await join(scene, await bootTree(scene));
  await net.advance(SETTLE_MS);
  assertNoLinkDropped(net.nodes);
  assert.ok(await reaches(neighbour, crowd.at(-1)));
});

test('it keeps its links while it opens a session with every node', async () => {
  const scene = await slowRouter();
  const { net, slow, crowd } = scene;
  await join(scene, await bootTree(scene));
  const pings = crowd.map(({ address }) => slow.call(pingCommand, { address, count: 1 }));
  await net.world.clock.wait(Promise.all(pings));
  await net.timeUntil(() => slow.counter('session.handshakes') >= CROWD - 1);
  assertNoLinkDropped(net.nodes);
});

test.run();
