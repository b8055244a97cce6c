/** Fleets of real daemons: adoption by real SSH servers, and etcd on top. */
import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { blackHole } from '../../tools/bench/healing.ts';
import { cached } from '../support/firmware.js';
import {
  ROOT,
  WEFT,
  eventually,
  inLab,
  inNamespaces,
  json,
  onNode,
  startAll,
  untilPings,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const asRoot = needingRoot(test);
const PROVIDER = join(ROOT, 'examples/namespace-provider');

function endMachines(folder) {
  for (const name of existsSync(folder)
    ? readdirSync(folder).filter((one) => one.endsWith('.pid'))
    : []) {
    process.kill(Number(readFileSync(join(folder, name), 'utf8')), 'SIGKILL');
  }
}

async function manage(lab, machines) {
  const at = (name) => join(lab.folder, name);
  const [admin] = inNamespaces(lab, 1);
  for (const key of ['id', 'host-key']) {
    await lab.loopback.output('ssh-keygen', '-qt', 'ed25519', '-N', '', '-f', at(key));
  }
  writeFileSync(
    at('ssh'),
    `IdentityFile ${at('id')}\nBatchMode yes\nLogLevel error\nStrictHostKeyChecking accept-new\nUserKnownHostsFile ${at('known')}\n`,
  );
  const fleet = (verb, ...args) =>
    admin.weft('--json', 'fleet', verb, '--ssh-config', at('ssh'), ...args);
  const succeed = async (...args) => {
    const { status, stdout, stderr } = await fleet(...args);
    assert.is(status, 0, stdout + stderr);
    return JSON.parse(stdout.trim().split('\n').at(-1));
  };

  const hook = ['sh', '-c', `echo "$WEFT_EVENT $WEFT_NAME" >>${at('events')}`];
  admin.add('plugin', 'fleet', { admin: admin.id.publicKey });
  admin.add('hook', null, { event: ['adopted', 'member_left', 'peer_up'], command: hook });
  admin.add('provider', null, { name: 'lab', command: [PROVIDER, machines, at('id.pub')] });
  await admin.start();
  const building = lab.loopback.output(
    ...WEFT,
    'firmware',
    'build',
    '--target=linux-x86_64',
    `--out=${at('debs')}`,
    `--node=${cached('node-oldest/bin/node')}`,
  );

  const sshd = `useradd --system sshd; exec env LD_LIBRARY_PATH=${cached('libwrap/usr/lib/x86_64-linux-gnu')} ${cached('sshd/usr/sbin/sshd')} -De -f /dev/null -h ${at('host-key')}`;
  const second = (
    await admin.place.output(
      'env',
      'WEFT_NAME=two',
      PROVIDER,
      machines,
      at('id.pub'),
      'sh',
      '-c',
      sshd,
    )
  ).trim();
  const absent = await fleet('adopt', second.replace('root', 'nobody'));
  assert.match(absent.stderr, /Permission\s+denied[^]*Nothing\s+was\s+changed/);
  await admin.place.output(
    'ssh',
    '-F',
    at('ssh'),
    second,
    `ln -sf ${process.execPath} /usr/bin/node || true`,
  );
  const adopted = await succeed('adopt', second);
  assert.equal([adopted.name, adopted.alive], ['two', true]);
  const again = await succeed('adopt', second);
  assert.equal([again.address, again.steps[0].startsWith('found Weft')], [adopted.address, true]);

  await building;
  assert.match(
    (await succeed('spawn', 'lab', 'one', '--packages', at('debs'))).steps[1],
    /installed weft-runtime.*deb and weft_.*deb/,
  );
  const members = await json(admin, 'fleet', 'members');
  assert.equal(
    members.map(({ alive, version }) => [alive, version]),
    Array(3).fill([true, adopted.version]),
  );
  assert.match((await fleet('ssh', 'one', '--', 'uname', '-n')).stdout, /^one\n/);
  assert.equal(
    (await succeed('exec', '--', 'uname -n')).map(({ stdout }) => stdout),
    ['one\n', 'two\n'],
  );

  const push = async (lines) => {
    writeFileSync(at('change'), lines);
    return JSON.parse((await fleet('push', at('change'), '--confirm', '6')).stdout).map(
      ({ state }) => state,
    );
  };
  const mtus = async () =>
    (await succeed('exec', '--', '/usr/bin/env weft config get tun.mtu')).map(({ stdout }) =>
      stdout.trim(),
    );
  assert.equal(await push('# Smaller.\nconfig set tun.mtu 1300\n'), ['changed', 'changed']);
  assert.equal(await push('config set tun.mtu 1290\nconfig set tun.mut 1\n'), [
    'failed',
    'not tried',
  ]);
  assert.equal(await push('config set tun.mtu 1290\nplugin disable channel\n'), [
    'rolled back',
    'not tried',
  ]);
  await eventually('the old config', async () => String(await mtus()) === '1300,1300', 30_000);

  await json(admin, 'fleet', 'revoke', 'two');
  const peersOfOne = async () => (await succeed('exec', '--', 'weft peers'))[0].stdout;
  await eventually('its links to end', async () => !(await peersOfOne()).includes(adopted.address));
  const events = readFileSync(at('events'), 'utf8');
  for (const event of ['adopted one', 'adopted two', 'member_left two', 'peer_up ']) {
    assert.match(events, `${event}\n`);
  }
}

// This admin builds packages, as only a workstation can. fleet-router.test.js has both engines.
onNode(asRoot)(
  'machines with sshd and Dropbear are adopted, reached, changed in stages and revoked',
  inLab((lab) => {
    const machines = join(lab.folder, 'machines');
    return manage(lab, machines).finally(() => endMachines(machines));
  }),
);

asRoot(
  'etcd runs on the member list, and keeps taking writes through a cut link',
  inLab(async (lab) => {
    const routers = inNamespaces(lab, 3);
    const [admin] = routers;
    const cables = routers.map((router, i) => lab.cable(router.place, routers[(i + 1) % 3].place));
    admin.add('plugin', 'fleet', { admin: admin.id.publicKey });
    await admin.start();
    for (const [i, router] of routers.entries()) {
      const addresses = [cables[i][0], cables[(i + 2) % 3][1]].map(
        ({ ipv4 }) => `--address=udp://${ipv4}:7441`,
      );
      const enrolling = await admin.weft(
        'fleet',
        'certify',
        `n${i}`,
        router.id.publicKey,
        '--json',
        ...addresses,
      );
      const job = router.spawn('fleet', 'enrol');
      job.child.stdin.end(enrolling.stdout);
      assert.is((await job.done).status, 0, job.stderr);
    }
    await startAll(routers.slice(1));
    await eventually(
      'three links',
      async () => (await json(routers[1], 'status')).peersUp === 2,
      30_000,
    );
    await untilPings(admin, routers[2]);

    const cluster = (await routers[1].weft('fleet', 'hosts', '--etcd')).stdout.trim();
    for (const [i, { place, address }] of routers.entries()) {
      const urls = [
        `listen-peer-urls=http://[${address}]:2380`,
        `initial-advertise-peer-urls=http://[${address}]:2380`,
      ];
      const flags = [
        `name=n${i}`,
        `data-dir=${lab.folder}/etcd${i}`,
        `initial-cluster=${cluster}`,
        ...urls,
      ];
      place.start(cached('etcd/usr/bin/etcd'), ...flags.map((flag) => `--${flag}`));
    }
    const ask = async ({ place }, verb, body) =>
      JSON.parse(
        await place.output(
          'curl',
          '-sSf',
          '-m2',
          '--noproxy',
          '*',
          `http://127.0.0.1:2379/v3/kv/${verb}`,
          '-d',
          JSON.stringify(body),
        ),
      );
    const writeEverywhere = async (text) => {
      for (const [i, router] of routers.entries()) {
        const [key, value] = [`key${i}`, text].map(btoa);
        await eventually(`a write on n${i}`, () => ask(router, 'put', { key, value }), 30_000);
        await eventually(
          'its copy',
          async () => (await ask(routers[(i + 1) % 3], 'range', { key })).kvs[0].value === value,
        );
      }
    };
    await writeEverywhere('before');
    await Promise.all([0, 1].map((end) => blackHole(routers[end].place, cables[0][0].device)));
    await writeEverywhere('after');
    await eventually(
      'the detour',
      async () => (await json(admin, 'trace', routers[1].address)).hops.length === 2,
    );
  }),
);

test.run();
