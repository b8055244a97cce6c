/** How a revocation spreads and is stored, and how long a shortcut outlives the mesh path. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fromUtf8, statusCommand } from '../../core/index.ts';
import { certifyCommand, revokeCommand } from '../../plugins/fleet/manifest.ts';
import { Net, isLinked, reaches, rejection, section } from '../support/net.js';

/** Members have no addresses, so they get no links but those of the net. The first is the admin. */
async function fleetOf(net, members) {
  const [admin] = members;
  for (const node of members) {
    node.sections.push(section('plugin', 'fleet', { admin: admin.id.publicKey }));
  }
  await net.withoutDht().boot();
  for (const [i, node] of members.entries()) {
    const { records } = await admin.run(certifyCommand, { name: `n${i}`, key: node.id.publicKey });
    node.sections.push(section('plugin', 'fleet', { record: records }));
    await node.reload();
  }
  await net.advance(2000);
}

const isRevokedAt = ({ node }, { address }) => node.links.revocations.has(address);

test('members hear of it though the revoked node is the only relay between them', async () => {
  const net = new Net(4, [
    [0, 1],
    [2, 1],
    [3, 2],
  ]);
  const [admin, relay, near, far] = net.nodes;
  await fleetOf(net, net.nodes);
  await admin.run(revokeCommand, { name: 'n1' });
  await net.advance(1000);
  assert.ok([admin, near, far].every((node) => isRevokedAt(node, relay)));
  assert.equal(relay.node.links.allUp(), []);
});

test('a member that was down hears of it within 3 s, through a node that is no member', async () => {
  const net = new Net(
    4,
    [1, 2, 3].map((i) => [i, 0]),
  );
  const [, admin, expelled, sleeper] = net.nodes;
  await fleetOf(net, [admin, expelled, sleeper]);
  sleeper.crash();
  await admin.run(revokeCommand, { name: 'n1' });
  await net.advance(20_000);
  await sleeper.boot();
  await net.timeUntil(() => isRevokedAt(sleeper, expelled), 3000);
  assert.not(await reaches(expelled, sleeper));
});

test('a revocation that cannot be stored holds, is reported, and is stored later', async () => {
  const net = Net.line(2);
  const [admin, expelled] = net.nodes;
  await fleetOf(net, net.nodes);
  admin.disk.set = () => assert.unreachable('the disk is full');
  const { message } = await rejection(admin.run(revokeCommand, { name: 'n1' }));
  assert.match(message, 'may not outlast a reboot: the disk is full');
  assert.not(isLinked(admin, expelled));
  const problems = async () =>
    (await admin.run(statusCommand)).plugins.find(({ name }) => name === 'fleet').problems ?? [];
  assert.match((await problems())[0].detail, 'the disk is full');

  delete admin.disk.set;
  await net.advance(31_000);
  assert.equal(await problems(), []);
  assert.match(fromUtf8(admin.disk.get('system-revocations')), expelled.id.publicKey);
});

test('a full list keeps every key that it has, and says which one it refused', async () => {
  const net = await new Net(3).boot();
  const [node, first, second] = net.nodes;
  const { revocations } = node.node.links;
  for (const { id } of [first, second]) {
    revocations.add({ id, issuer: 'test', proof: new Uint8Array(300_000) });
  }
  assert.equal([isRevokedAt(node, first), isRevokedAt(node, second)], [true, false]);
  assert.match(revocations.problems[0].detail, `${second.address} is not revoked`);
});

test('a shortcut outlives a slow or replaced relay, and ends within 3 s of the last', async () => {
  const net = Net.ring(4).withoutDht();
  const [a, left, c, right] = net.nodes;
  net.world.conditions = { delayMs: 150, loss: 0 };
  await net.boot(5000);
  a.host.network.localAddresses = () => ['192.168.1.2'];
  net.stream(a, c, 100);
  await net.timeUntil(() => isLinked(a, c) && isLinked(c, a));
  const shortcut = c.node.links.to(a.address);
  await net.advance(60_000);

  const shutOut = (relay) => {
    relay.sections = relay.sections.filter((text) => !text.includes(a.id.publicKey));
    return relay.reload();
  };
  await shutOut(left);
  await net.advance(20_000);
  assert.is(c.node.links.to(a.address), shortcut);

  // The node that is shut out cannot be counted on to end it.
  a.node.links.remove = () => {};
  await shutOut(right);
  await net.timeUntil(() => !c.node.links.peers.has(a.address), 3000);
});

test.run();
