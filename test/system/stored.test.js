/** What users stored with a release opens whole. The fixtures never change. */
import { readFileSync, readdirSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { formatPublicKey } from '../../core/index.ts';
import { Random } from '../../targets/sim/random.ts';
import { parseInvitation, passwordOf } from '../../tools/weft/commands/invitation.ts';
import { mutated } from '../support/garbage.js';
import { ROOT, eventually, inLab, inNamespaces, json, statusOf } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const fixture = (name) => join(ROOT, 'test/fixtures', name);
const SHARED = JSON.parse(readFileSync(fixture('shared-1.json'), 'utf8'));
const asRoot = needingRoot(test);

/** The backup holds a key, a config with most sections, each plugin's state and a signed plugin. */
async function restored(lab) {
  const [router] = inNamespaces(lab, 1);
  await json(router, 'restore', fixture('backup-2.json'), '--force');
  const state = join(router.folder, 'state');
  return { router, state, files: readdirSync(state).map((name) => join(state, name)) };
}

async function assertAllRun(router) {
  const { plugins, address } = await json(router, 'status');
  assert.is(address, SHARED.address);
  assert.equal(
    plugins.filter(({ state }) => state !== 'running'),
    [],
  );
}

asRoot(
  'a released node comes back with its key, config, state and plugin',
  inLab(async (lab) => {
    const { router, state } = await restored(lab);
    await router.start();
    await assertAllRun(router);
    const printed = async (...args) => JSON.stringify(await json(router, ...args));
    assert.match(await printed('announcements'), 'printer/.+');
    assert.match(await printed('dht', 'find', 'abc'), '"kept"');
    assert.match(await printed('fleet', 'hosts'), SHARED.peerAddress);
    assert.match(await printed('chat', 'read'), 'kept for good');
    assert.match(await printed('peers'), SHARED.peerAddress);
    assert.not.match(readdirSync(state).join(), 'unread');

    const backup = await json(router, 'backup', '-');
    assert.equal(backup.plugins, JSON.parse(readFileSync(fixture('backup-2.json'))).plugins);
  }),
);

for (const version of [1, 2]) {
  asRoot(
    `what a released node changed in the system is undone by its list, version ${version}`,
    inLab(async (lab) => {
      const { router, state } = await restored(lab);
      const sleeper = router.place.start('sh', '-c', 'echo in; exec sleep 60');
      await eventually('the namespace', () => sleeper.stdout);
      const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
      const kernel = `${boot} ${readlinkSync(`/proc/${sleeper.child.pid}/ns/net`)}`;
      const list = join(state, 'system-changes');
      const saved = version === 1 ? list : `${ROOT}test/fixtures/system-changes-2.json`;
      writeFileSync(list, JSON.stringify({ ...JSON.parse(readFileSync(saved)), kernel }));
      await router.place.output('nft', 'add table inet weft_vpn_weft_vpn');
      for (const line of [
        'route add unreachable 198.51.100.0/24 metric 4000000000 table 7441',
        'rule add priority 7452 to 198.51.100.0/24 lookup main suppress_prefixlength 23',
        'rule add priority 7453 not fwmark 16777216/16777216 lookup 7441',
      ]) {
        router.place.ip(...line.split(' '));
      }
      router.add('plugin', 'vpn', { enabled: '0' });
      await router.start();
      const left = () =>
        router.place.output('sh', '-c', 'nft list tables; ip route show table all; ip rule');
      const isClean = async () => !/weft_vpn|198\.51|7441/.test(await left());
      await eventually('the leftovers to go', isClean);
    }),
  );
}

asRoot(
  'with every state file damaged, the node runs, says so and keeps copies',
  inLab(async (lab) => {
    const { router, state, files } = await restored(lab);
    const originals = files.map((path) => readFileSync(path));
    const random = new Random(1);
    const damages = [
      (bytes) => bytes.subarray(0, bytes.length >> 1),
      () => Buffer.alloc(0),
      (bytes) => mutated(random, bytes),
    ];
    for (const damage of damages) {
      files.forEach((path, i) => writeFileSync(path, damage(originals[i])));
      await router.start();
      await assertAllRun(router);
      if (damage === damages[0]) assert.match(router.daemon.stderr, 'regex: its state is damaged');
      await router.daemon.stop();
    }
    assert.is(
      readdirSync(state).filter((name) => name.endsWith('.unread')).length,
      files.length - 1,
    );
  }),
);

asRoot(
  'a released invitation, contact URL and peer list are still read',
  inLab(async (lab) => {
    const invitation = parseInvitation(SHARED.invitation);
    assert.is(formatPublicKey(invitation.key), SHARED.peerKey);
    assert.equal(invitation.addresses, ['udp://10.77.1.2:7441', 'wss://peer.example:443/weft']);
    assert.match(passwordOf(invitation), /^[\da-f]{24}$/);

    const [router] = inNamespaces(lab, 1);
    const list = `Buffer.from('${SHARED.peerList}', 'base64')`;
    const serve = `require('http').createServer((_, reply) => reply.end(${list})).listen(8080)`;
    router.place.start(process.execPath, '-e', serve);
    router.add('peer_list', null, { url: 'http://127.0.0.1:8080/', public_key: SHARED.peerKey });
    await router.start();
    await eventually('the listed peer', async () =>
      (await json(router, 'peers')).some(({ address }) => address === SHARED.peerAddress),
    );
    assert.is((await statusOf(router, 'bootstrap')).state, 'running');
    const { stdout, stderr } = await router.weft('dht', 'bootstrap', SHARED.contact);
    assert.match(stdout + stderr, SHARED.address);
  }),
);

test.run();
