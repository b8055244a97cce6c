/** Shutting a node out, on real daemons. */
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { pingCommand, statsCommand } from '../../core/index.ts';
import { reloadCommand } from '../../tools/weft/daemon/commands.ts';
import { Internet } from '../../tools/lab/internet.ts';
import { fleetAroundHub } from '../support/fleet.js';
import {
  eventually,
  inLab,
  inNamespaces,
  json,
  onLoopback,
  peersUp,
  startAll,
  statusOf,
  untilPings,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const rootTest = needingRoot(test);
const WITHIN_MS = 3000;

const ping = (from, to, count = 1) =>
  from.call(pingCommand, { address: to.address, count, timeout: 1 });
const refusalsAt = async (router) =>
  (await router.call(statsCommand))['session.initiations_refused'];

rootTest(
  'a revoked key loses its TCP connections and channels, though a rule and a port list it',
  inLab(async (lab) => {
    const [hub, admin, server, expelled] = inNamespaces(lab, 4);
    const listed = `option from '${expelled.id.publicKey}'`;
    const config = readFileSync(server.config, 'utf8');
    assert.match(config, "option from '*'");
    writeFileSync(server.config, config.replace("option from '*'", listed));
    await fleetAroundHub(hub, [admin, server, expelled], (member) => member.cableTo(hub));
    await untilPings(expelled, server);

    const tcp = server.place.start(
      process.execPath,
      '-e',
      `require('net').createServer((socket) => socket.pipe(process.stdout))
        .listen(5000, '::', () => console.log('listening'))`,
    );
    const channel = server.spawn('listen', 'notes', '--allow', expelled.id.publicKey);
    await eventually('the server', () => tcp.stdout.includes('listening'));
    await eventually('the port', async () =>
      (await statusOf(server, 'channel')).detail.includes('2 ports'),
    );
    const senders = [
      expelled.place.start(
        process.execPath,
        '-e',
        `process.stdin.pipe(require('net').connect(5000, '${server.address}'))`,
      ),
      expelled.spawn('connect', server.address, 'notes'),
    ];
    const say = (word) => senders.forEach(({ child }) => child.stdin.write(`${word}\n`));
    say('before');
    await eventually('both', () => [tcp, channel].every(({ stdout }) => /before/.test(stdout)));

    await json(admin, 'fleet', 'revoke', 'n2');
    const isHeard = async () => (await statusOf(server, 'fleet')).detail.includes('of 2 members');
    await eventually('the revocation', isHeard, WITHIN_MS);
    await eventually('the channel to end', () => channel.stderr.includes('revoked'), WITHIN_MS);
    say('after');
    await eventually('a refused handshake', () => refusalsAt(server));
    assert.is((await ping(expelled, server, 2)).received, 0);
    assert.is((await ping(server, expelled)).received, 0);
    assert.not.match(tcp.stdout + channel.stdout, 'after');
    await untilReaches(expelled, hub);
    await untilReaches(admin, server);

    // The revocation does not depend on the plugin that brought it.
    await server.daemon.stop('SIGKILL');
    server.add('plugin', 'fleet', { enabled: '0' });
    await server.start();
    await untilReaches(admin, server);
    await eventually('a refusal after the restart', async () => {
      assert.is((await ping(expelled, server)).received, 0);
      return refusalsAt(server);
    });
    assert.is((await ping(expelled, server)).received, 0);
  }),
);

rootTest(
  'a node whose password is deleted loses its shortcut to a third node',
  inLab(async (lab) => {
    const internet = await Internet.create(lab);
    const [guest, third, relay] = inNamespaces(lab, 3);
    const { ipv4 } = internet.attach(relay.place);
    for (const router of [guest, third]) {
      await internet.attachBehindNat(router.place, '');
      router.dial(relay, ipv4);
    }
    relay.add('peer', null, { public_key: third.id.publicKey });
    await startAll([guest, third, relay]);
    await untilPings(guest, third);
    guest.place.start('ping', '-n', '-i0.05', '-c1200', third.address);
    const hasShortcut = async () => (await peersUp(third)).some(({ shortcut }) => shortcut);
    await eventually('a shortcut', hasShortcut);

    await json(relay, 'config', 'set', 'lab.password', 'another password for others');
    assert.ok(await hasShortcut());
    await relay.call(reloadCommand);
    await eventually('the shortcut to end', async () => !(await hasShortcut()), WITHIN_MS);
    assert.is((await ping(guest, third)).received, 0);
  }),
);

test(
  'certify refuses a new name for a known key, unless it is told to rename',
  inLab(async (lab) => {
    const [admin, member] = await onLoopback(lab, 2);
    const key = member.id.publicKey;
    admin.add('plugin', 'fleet', { admin: admin.id.publicKey, record: ['00'.repeat(100)] });
    await admin.start();
    await json(admin, 'fleet', 'certify', 'garage', key, '--login', 'pi');
    const members = async () =>
      (await json(admin, 'fleet', 'hosts')).map(({ name, login }) => `${login}@${name}`);

    const refused = await admin.weft('fleet', 'certify', 'attic', key);
    assert.is(refused.status, 2);
    assert.match(refused.stderr, /is the member "garage".*--rename/s);
    assert.equal(await members(), ['pi@garage']);
    await json(admin, 'fleet', 'certify', 'attic', key, '--rename');
    assert.equal(await members(), ['pi@attic']);
    assert.match((await admin.weft('status')).stdout, 'the admin did not sign 1 of the records');
  }),
);

test(
  "config check refuses an admin that is no node's key",
  inLab(async (lab) => {
    const [node] = await onLoopback(lab, 1);
    node.add('plugin', 'fleet', { admin: `9${'0'.repeat(51)}.k` });
    const { status, stderr } = await node.weft('config', 'check');
    assert.is(status, 2);
    assert.match(stderr, 'admin: it gives no address');
  }),
);

test.run();
