import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { toHex } from '../../core/index.ts';
import {
  certifyCommand,
  membersCommand,
  revokeCommand,
  rosterCommand,
} from '../../plugins/fleet/manifest.ts';
import { Net, bigNet, isLinked, reaches, rejection, section } from '../support/net.js';

/** MEMBERS=200 takes minutes. */
const MEMBERS = Number(process.env.MEMBERS ?? 50);

/** Node 0 is the admin. No node has a peer or a password in its config. */
async function found(net) {
  const [admin] = net.nodes;
  for (const node of net.nodes) {
    node.sections = ['dht', 'regex', 'nat'].map((name) =>
      section('plugin', name, { enabled: '0' }),
    );
    node.sections.push(section('plugin', 'fleet', { admin: admin.id.publicKey }));
  }
  await admin.boot();
  for (const [i, node] of net.nodes.entries()) {
    const details = { name: `n${i}`, key: node.id.publicKey, address: `udp://${node.ip}:7441` };
    const { records } = await admin.run(certifyCommand, details);
    node.sections.push(section('plugin', 'fleet', { record: records }));
  }
  for (const node of net.nodes.slice(1)) await node.boot();
  return net;
}

const rosterSize = ({ node }) =>
  Number(
    /of (\d+)/.exec(node.kernel.supervisor.status().find(({ name }) => name === 'fleet').detail)[1],
  );

async function until(net, condition, limitSeconds = 120) {
  for (let seconds = 0; !condition(); seconds++) {
    assert.ok(seconds < limitSeconds, `still false: ${condition}`);
    await net.advance(1000);
  }
}

test(`${MEMBERS} members link up by themselves, outlive the admin, and all hear of a revocation`, async () => {
  const net = await found(bigNet(`ring:${MEMBERS}`));
  const [admin, expelled, sleeper, ...others] = net.nodes;
  await until(net, () => net.nodes.every((node) => rosterSize(node) === MEMBERS));
  await net.advance(20_000);

  sleeper.crash();
  await admin.run(revokeCommand, { name: 'n1' });
  await net.advance(1000);
  admin.crash();
  await until(net, () => others.every((node) => rosterSize(node) === MEMBERS - 1), 20);
  await sleeper.boot();
  await until(net, () => rosterSize(sleeper) === MEMBERS - 1, 30);
  await net.advance(20_000);
  assert.equal(expelled.node.links.allUp(), []);
  const members = await sleeper.run(membersCommand);
  assert.equal(
    members.filter(({ alive }) => !alive).map(({ name }) => name),
    ['n0'],
  );
  assert.ok(Math.max(...others.map(({ node }) => node.links.allUp().length)) < 20);
});

test('a revocation ends even a configured link, lasts over a restart, and is for good', async () => {
  const net = await found(new Net(3));
  const [admin, expelled, friend] = net.nodes;
  friend.dial(expelled);
  await Promise.all([friend.reload(), expelled.reload()]);
  await until(net, () => isLinked(friend, expelled) && isLinked(admin, friend));
  await admin.run(revokeCommand, { name: 'n1' });
  await net.advance(3000);
  assert.not.ok(isLinked(friend, expelled) || isLinked(admin, expelled));
  const again = await rejection(
    admin.run(certifyCommand, { name: 'back', key: expelled.id.publicKey }),
  );
  assert.match(again.message, 'revoked for good');

  admin.crash();
  friend.crash();
  await friend.boot();
  await net.advance(30_000);
  assert.not.ok(await reaches(expelled, friend));
});

test("only the admin's signature makes a member", async () => {
  const net = await found(new Net(2));
  const [admin, member] = net.nodes;
  const stranger = new Net(3).nodes[2];
  await until(net, () => isLinked(admin, member));
  const details = { name: 'mole', key: stranger.id.publicKey };
  assert.match((await rejection(member.run(certifyCommand, details))).message, 'only the admin');

  const {
    records: [own],
  } = await admin.run(certifyCommand, { name: 'n1', key: member.id.publicKey });
  const forged = own.replace(toHex(member.id.key), toHex(stranger.id.key));
  assert.not.equal(forged, own);
  // Its first bytes name a record, so this one is not taken for a known one.
  const renamed = '00'.repeat(8) + forged.slice(16);
  member.sections.push(section('plugin', 'fleet', { record: [forged, renamed] }));
  await member.reload();
  await net.advance(40_000);
  for (const node of net.nodes) {
    assert.equal(
      (await node.run(rosterCommand)).map(({ name }) => name),
      ['n0', 'n1'],
    );
  }
});

test.run();
