/** Peer sampling over a simulated network. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import * as v from 'valibot';
import { Contact, Protocol, RequestFailed, decode, encode } from '../../core/index.ts';
import { Direction, toParts } from '../../core/net/messages/parts.ts';
import { sampleCommand } from '../../plugins/sampling/manifest.ts';
import { GROUP_TAG_BYTES, checkTopic, pullTopic, pushTopic } from '../../plugins/sampling/wire.ts';
import { Random } from '../../targets/sim/random.ts';
import { assertUnharmed, damaged, garbage } from '../support/garbage.js';
import { bigNet, logOf, rejection, section } from '../support/net.js';

const enable = (node, name, options) =>
  node.sections.push(section('plugin', name, { enabled: '1', ...options }));

function samplingNet(shape, ...plugins) {
  const net = bigNet(shape);
  for (const node of net.nodes) for (const name of ['sampling', ...plugins]) enable(node, name);
  return net;
}

const addressesOf = (nodes) => nodes.map((one) => one.address ?? one.id.address).sort();
const allBut = (nodes, ...left) => addressesOf(nodes.filter((node) => !left.includes(node)));
const everyoneAt = (node) => node.service('sampling').group();
const knownTo = (node) => addressesOf(everyoneAt(node).peek(128));
const sample = async (node, count, options) =>
  addressesOf(await node.run(sampleCommand, { count, ...options }));
const contactOf = ({ id, node }) => new Contact(id, node.runtime.protocol).toBytes();
const bodyOf = (node) => ({ group: new Uint8Array(GROUP_TAG_BYTES), contact: contactOf(node) });

function ask(from, to, topic, body = bodyOf(from)) {
  const { messages, runtime } = from.node;
  return from.world.clock.wait(messages.client.request(runtime.scope, to.address, topic, body));
}

/** A node that samples nothing by itself, and sends only what the test says. */
function silence(node) {
  node.sections.push(section('plugin', 'sampling', { enabled: '0' }));
  return node;
}

test('samples are different live nodes, spread evenly; the dead are forgotten', async () => {
  const net = await samplingNet('grid:5x5').boot(100_000);
  const times = new Map();
  for (const node of net.nodes) {
    for (let i = 0; i < 4; i++) {
      const drawn = await sample(node, 5);
      assert.is(new Set([...drawn, node.address]).size, 6);
      for (const address of drawn) times.set(address, (times.get(address) ?? 0) + 1);
    }
  }
  assert.is(times.size, 25);
  assert.ok(Math.min(...times.values()) >= 6 && Math.max(...times.values()) <= 38);

  const [asker] = net.nodes;
  const dead = [4, 20, 24].map((i) => net.nodes[i]);
  assert.equal(knownTo(asker), allBut(net.nodes, asker));
  for (const node of dead) node.crash();
  await net.advance(10_000);
  assert.equal(await sample(asker, 64), allBut(net.nodes, asker, ...dead));
  assert.equal(knownTo(asker), allBut(net.nodes, asker, ...dead));
});

test('the view is the cube root of the size estimate, from 10 to 64', async () => {
  const net = await samplingNet('grid:5x5').boot(60_000);
  const [node] = net.nodes;
  const group = everyoneAt(node);
  assert.is(group.view.length, 10);
  const size = node.service('size');
  const viewSizeAt = (estimate) => {
    group.config.size = () => estimate;
    return group.viewSize;
  };
  assert.is(group.config.size(), size.estimate());
  assert.equal([1, 1001, 1e6, 3300].map(viewSizeAt), [10, 11, 64, 15]);
  await net.advance(200_000);
  assert.is(group.view.length, 15);
});

test('a pull brings sampled nodes besides the view, which pushes may have biased', async () => {
  const net = await samplingNet('grid:5x5').boot(60_000);
  const [asker, asked] = net.nodes;
  const reply = await ask(asker, asked, pullTopic);
  assert.is(everyoneAt(asked).view.length, 10);
  assert.is(reply.length, 24);
});

test('groups never mix, and one that is left is no longer sampled', async () => {
  const net = samplingNet('grid:5x4', 'dht');
  const groups = { red: [0, 7, 19], blue: [0, 3, 12, 16] };
  for (const [name, members] of Object.entries(groups)) {
    for (const i of members) enable(net.nodes[i], 'sampling', { group: [name] });
  }
  await net.boot(100_000);
  const [both, outsider] = net.nodes;
  for (const [group, members] of Object.entries(groups)) {
    const others = members.slice(1).map((i) => net.nodes[i]);
    assert.equal(await sample(both, 10, { group }), addressesOf(others));
  }
  assert.match((await rejection(sample(outsider, 1, { group: 'red' }))).message, 'not in that');

  net.nodes[7].sections.pop();
  await net.nodes[7].reload();
  assert.equal(await sample(both, 10, { group: 'red' }), [net.nodes[19].address]);
});

test('two settled networks that merge come to sample each other', async () => {
  const net = samplingNet('line:24');
  const [left, right] = [net.nodes.slice(0, 12), net.nodes.slice(12)];
  net.setLink(left.at(-1), right[0], { loss: 1 });
  await net.boot(60_000);
  assert.equal(knownTo(left[0]), allBut(left, left[0]));
  net.setLink(left.at(-1), right[0], {});
  await net.advance(300_000);
  const far = knownTo(left[0]).filter((address) => addressesOf(right).includes(address));
  assert.ok(far.length >= 6, `it knows ${far.length} of the other side`);
});

test('frequent samples lose no live node, pass for no flood and rewrite no file', async () => {
  const net = await samplingNet('ring:4').boot(30_000);
  const [busy] = net.nodes;
  const flooded = () => net.nodes.map((node) => node.counter('sampling.rounds_flooded'));
  const [floodedBefore, saved] = [flooded(), busy.disk.get('sampling')];
  for (let i = 0; i < 300; i++) assert.equal(await sample(busy, 10), allBut(net.nodes, busy));
  await net.advance(100_000);
  assert.equal(flooded(), floodedBefore);
  assert.ok(saved && busy.disk.get('sampling') === saved);
});

test('a sample takes in a newcomer, though rounds have become rare', async () => {
  const net = samplingNet('ring:8');
  const [asker, newcomer] = [net.nodes[0], silence(net.nodes[4])];
  await net.boot(1000);
  const group = everyoneAt(asker);
  await net.advance(30_000);
  group.timer.set(3600_000);
  newcomer.sections.pop();
  await newcomer.reload();
  await net.advance(310_000);
  assert.not.ok(knownTo(asker).includes(newcomer.address));
  await sample(asker, 1);
  assert.ok(knownTo(asker).includes(newcomer.address));
});

/** Restarts a node whose router tells it only of its first neighbour. */
async function restartBlind(net, node, neighbour) {
  node.crash();
  await node.boot();
  node.node.mesh.nearby = () => (node.node.links.to(neighbour.address) ? [neighbour.id] : []);
  await net.advance(40_000);
}

test('peers are remembered over a restart; a damaged file is set aside', async () => {
  const net = samplingNet('line:6');
  const [node, neighbour] = [net.nodes[0], silence(net.nodes[1])];
  await net.boot(30_000);
  const [version, { contacts }] = decode(v.any(), node.disk.get('sampling'));
  assert.equal([version, contacts.length], [1, 4]);
  // The others fall silent, so that it cannot learn of them by their pushes.
  for (const group of net.nodes.slice(2).map(everyoneAt)) {
    group.timer.set(3600_000);
    group.restart = () => {};
  }
  await net.advance(5000);
  await restartBlind(net, node, neighbour);
  assert.equal(await sample(node, 10), allBut(net.nodes, node, neighbour));

  node.disk.set('sampling', node.disk.get('sampling').slice(0, -1));
  await restartBlind(net, node, neighbour);
  assert.match(logOf(node), 'its state is damaged');
  assert.equal(await sample(node, 10), []);
});

test('a pull reply counts only from the node that was asked', async () => {
  const net = samplingNet('line:4');
  const [victim, honest, mallory, planted] = net.nodes;
  [mallory, planted].forEach(silence);
  await net.boot(30_000);
  const { client } = victim.node.messages;
  const reply = encode([null, [contactOf(planted)]]);
  await ask(mallory, victim, checkTopic);

  // Mallory knows the number of every request, and answers before the one who was asked.
  net.setLink(victim, honest, { delayMs: 200 });
  const { handlers } = honest.node.messages.server;
  const answer = handlers.get(pullTopic.name);
  let forged = 0;
  handlers.set(pullTopic.name, async (...args) => {
    for (const [id, { address }] of client.outstanding) {
      if (address !== honest.address) continue;
      mallory.node.mesh.send(
        victim.address,
        Protocol.Message,
        toParts(Direction.Reply, id, reply, 0),
      );
      forged++;
    }
    await honest.node.runtime.scope.sleep(500);
    return answer(...args);
  });
  const drawing = victim.call(sampleCommand, { count: 5 });
  const heardOf = new Set();
  const { samplers } = everyoneAt(victim);
  const offer = samplers.offer.bind(samplers);
  samplers.offer = (contact) => {
    heardOf.add(contact.id.address);
    offer(contact);
  };
  await net.world.clock.wait(drawing);
  await net.advance(60_000);
  assert.ok(forged > 0);
  assert.equal([...heardOf], [honest.address]);
});

test("one push is taken, a flooder alone is ignored, and another node's contact is refused", async () => {
  const net = samplingNet('line:5');
  const [victim, , modest, flooder, bystander] = net.nodes;
  [modest, flooder, bystander].forEach(silence);
  await net.boot(20_000);
  const group = everyoneAt(victim);
  const endRound = async () => {
    const before = victim.counter('sampling.rounds');
    group.restart();
    await net.timeUntil(() => victim.counter('sampling.rounds') > before);
  };
  group.timer.set(3600_000);
  await net.advance(5000);
  await ask(modest, victim, pushTopic);
  await endRound();
  assert.ok(knownTo(victim).includes(modest.address));
  assert.is(victim.counter('sampling.rounds_flooded'), 0);

  group.timer.set(3600_000);
  for (let i = 0; i < 50; i++) await ask(flooder, victim, pushTopic);
  await ask(bystander, victim, pushTopic);
  await endRound();
  assert.ok(knownTo(victim).includes(bystander.address));
  assert.not.ok(knownTo(victim).includes(flooder.address));
  assert.is(victim.counter('sampling.rounds_flooded'), 0);
  assert.is(victim.counter('sampling.pushes_from_flooders'), 34);
  const refusal = await rejection(ask(flooder, victim, pushTopic, bodyOf(modest)));
  assert.match(refusal.message, "another node's contact");
});

test('who pulls too often gets empty replies, and can still check', async () => {
  const net = samplingNet('line:2');
  const [victim, greedy] = [net.nodes[0], silence(net.nodes[1])];
  await net.boot(5000);
  const lengths = [];
  for (let i = 0; i < 200; i++) lengths.push((await ask(greedy, victim, pullTopic)).length);
  assert.equal([lengths.indexOf(0) >= 100, lengths[0]], [true, 1]);
  assert.is(await ask(greedy, victim, checkTopic), null);
});

test('the DHT fills its table from samples, where the router names nobody', async () => {
  const statusWith = async (keepsSampling) => {
    const net = await samplingNet('line:4').boot(30_000);
    for (const node of net.nodes) {
      node.node.mesh.nearby = () => [];
      if (!keepsSampling) silence(node);
      enable(node, 'dht');
      await node.reload();
    }
    await net.advance(60_000);
    const [{ node }] = net.nodes;
    return node.kernel.supervisor.status().find(({ name }) => name === 'dht');
  };
  assert.match(JSON.stringify(await statusWith(true)), /\b3 contacts/);
  assert.match(JSON.stringify(await statusWith(false)), /\b0 contacts/);
});

test('garbage in requests and in replies harms nobody', async () => {
  const net = samplingNet('ring:4');
  const [mallory, victim, ...others] = net.nodes;
  await net.boot(10_000);
  const random = new Random(1);
  const outcomes = new Set();
  let replies = 0;
  for (const topic of [pushTopic, pullTopic, checkTopic]) {
    for (let i = 0; i < 100; i++) {
      const body = i % 4 === 0 ? garbage(random) : damaged(random, bodyOf(mallory));
      const asked = ask(mallory, victim, topic, body);
      outcomes.add(await asked.then(() => 'answered').catch((error) => error.constructor));
    }
  }
  assert.equal([outcomes.size, outcomes.has(RequestFailed)], [2, true]);

  mallory.node.messages.server.handlers.set(pullTopic.name, async () => {
    replies++;
    return encode([null, damaged(random, net.nodes.map(contactOf))]);
  });
  for (let i = 0; i < 40; i++) {
    const drawn = (await sample(victim, 64)).filter((address) => address !== mallory.address);
    assert.ok(drawn.every((address) => addressesOf(others).includes(address)));
    await net.advance(1000);
  }
  assert.ok(replies > 10);
  assertUnharmed(net);
});

test.run();
