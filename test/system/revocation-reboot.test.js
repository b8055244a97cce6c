/** On OpenWrt state_dir is in RAM, so revocations are also kept beside the key. */
import { appendFileSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { pingCommand } from '../../core/index.ts';
import { fleetAroundHub } from '../support/fleet.js';
import {
  eventually,
  forNobody,
  inLab,
  json,
  onLoopback,
  startAll,
  statusOf,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const listOf = (router) => join(router.folder, 'key.revoked');
const isListed = (router, { id }) => readFileSync(listOf(router), 'utf8').includes(id.publicKey);
const answers = async (from, to) =>
  (await from.call(pingCommand, { address: to.address, count: 2, timeout: 1 })).received;

needingRoot(test)(
  'a revocation outlasts the loss of state_dir on all members, and is in backups',
  inLab(async (lab) => {
    const [hub, admin, server, sleeper, expelled] = Array.from({ length: 5 }, () => forNobody(lab));
    const members = [admin, server, sleeper, expelled];
    const asNobody = ['--user', 'nobody'];
    await fleetAroundHub(hub, members, (member) => member.cableTo(hub), ...asNobody);
    await untilReaches(expelled, server);
    await sleeper.daemon.stop();
    await json(admin, 'fleet', 'revoke', 'n3');
    await eventually('the list', () => isListed(server, expelled), 3000);
    const backup = join(lab.folder, 'backup');
    await json(server, 'backup', backup);

    await Promise.all(members.map(({ daemon }) => daemon.stop('SIGKILL')));
    for (const { folder } of members) rmSync(join(folder, 'state'), { recursive: true });
    await Promise.all([server, expelled].map((member) => member.start(...asNobody)));
    await Promise.all([untilReaches(server, hub), untilReaches(expelled, hub)]);
    assert.is(await answers(expelled, server), 0);
    assert.match((await statusOf(server, 'fleet')).detail, 'of 3 members');

    // The admin is still down, so only the stored record can convince the member that slept.
    await sleeper.start(...asNobody);
    await eventually('the sleeper to hear', () => isListed(sleeper, expelled));

    await server.daemon.stop();
    rmSync(join(server.folder, 'state'), { recursive: true });
    rmSync(listOf(server));
    await json(server, 'restore', backup);
    assert.ok(isListed(server, expelled));
  }),
);

test(
  'a key in the list loses its link at a reload, and a list that cannot be read stops the start',
  inLab(async (lab) => {
    const [node, peer] = await onLoopback(lab, 2);
    peer.dial(node);
    await startAll([node, peer]);
    await untilReaches(peer, node);
    appendFileSync(listOf(node), `not a key\r\n${peer.id.publicKey} # stolen`);
    await json(node, 'reload');
    assert.is(await answers(peer, node), 0);
    assert.match(node.daemon.stderr, /line 1 of .*key\.revoked is damaged/);
    await eventually('the reason', () => peer.daemon.stderr.includes('the key is revoked'));

    await node.daemon.stop();
    rmSync(listOf(node));
    mkdirSync(join(listOf(node), 'a folder in its place'), { recursive: true });
    const { status, stderr } = await node.launch().done;
    assert.is(status, 1);
    assert.match(stderr.replace(/\s+/g, ' '), /cannot read the revoked keys in .*: it is a folder/);
  }),
);

test.run();
