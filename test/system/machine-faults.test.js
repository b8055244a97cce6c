/** What a machine does to a daemon in a year on a roof. */
import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { LabRouter } from '../../tools/lab/router.ts';
import {
  WEFT,
  eventually,
  inLab,
  inNamespaces,
  json,
  onLoopback,
  onNode,
  peersUp,
  startAll,
  untilPings,
  untilReaches,
} from '../support/lab.js';
import { needing, needingRoot } from '../support/needs.js';

const FAKETIME = '/usr/lib/x86_64-linux-gnu/faketime/libfaketimeMT.so.1';

// A static program cannot be given libfaketime.
needing(
  onNode(test),
  existsSync(FAKETIME),
  'libfaketime',
)(
  'a node starts in 1970, and keeps its links and renews its keys while the date jumps by years',
  inLab(async (lab) => {
    const date = join(lab.folder, 'date');
    const fake = [
      ...['env', `LD_PRELOAD=${FAKETIME}`, `FAKETIME_TIMESTAMP_FILE=${date}`],
      ...['FAKETIME_NO_CACHE=1', 'DONT_FAKE_MONOTONIC=1', 'FAKETIME_FORCE_MONOTONIC_FIX=0'],
    ];
    const [a, c] = await onLoopback(lab, 2);
    const roof = await LabRouter.onLoopback(lab, [...fake, ...WEFT]);
    for (const end of [a, c]) end.dial(roof);
    roof.add('node', 'node', { rekey_interval: '1' });
    roof.add('announce', null, { pattern: 'roof' });
    const handshakes = async () => (await roof.call({ name: 'stats' }))['link.handshakes'];

    for (const year of [1970, 2046, 1999]) {
      writeFileSync(date, `@${year}-01-02 00:00:00\n`);
      const told = await lab.loopback.output(...fake, WEFT[0], '-p', 'new Date().getFullYear()');
      assert.is(Number(told), year);
      if (!roof.daemon) await startAll([a, roof, c]);
      const before = await handshakes();
      await eventually('new keys', async () => {
        await untilReaches(a, c);
        return (await handshakes()) > before + 1;
      });
      await eventually(
        'the service',
        async () => (await json(a, 'search', 'roof', '--timeout', '0.3')).length,
      );
    }
    assert.not.match(roof.daemon.stderr, /is down|warn|error/);
    assert.ok((await json(roof, 'status')).uptime < 120);
  }),
);

needingRoot(test)(
  'the interface under a link is deleted and made again, and so is TUN, with its firewall',
  inLab(async (lab) => {
    const [a, b] = inNamespaces(lab, 2);
    const plugs = a.cableTo(b);
    const { device } = plugs[0];
    await startAll([a, b]);
    await untilPings(a, b);
    a.place.ip('link', 'delete', device);
    b.place.ip('link', 'delete', 'weft0');
    await eventually('the link to drop', async () => (await peersUp(a)).length === 0);
    a.place.ip(
      ...`link add ${device} type veth peer name ${device} netns ${b.place.namespace}`.split(' '),
    );
    for (const [i, { place }] of [a, b].entries()) {
      place.ip('address', 'add', `${plugs[i].ipv4}/24`, 'dev', device);
      place.ip('link', 'set', device, 'up');
    }
    await untilPings(a, b);
    assert.match(await b.place.output('nft', 'list tables'), 'weft_firewall');
    assert.match(b.daemon.stderr, 'was deleted');
  }),
);

test(
  "of daemons that start together over a dead one's socket, exactly one runs",
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    await router.start();
    await router.daemon.stop('SIGKILL');
    const rivals = [0, 1, 2, 3].map(() => router.launch());
    const ended = () => rivals.filter(({ child }) => child.exitCode === 1);
    await eventually('three to give way', () => ended().length === 3);
    for (const { done } of ended()) assert.match((await done).stderr, 'another daemon');
    const winner = rivals.find(({ child }) => child.exitCode === null);
    assert.is((await router.call({ name: 'process' })).pid, winner.child.pid);
  }),
);

test(
  'two nodes with one key are told so, in the log, the status and the doctor',
  inLab(async (lab) => {
    const [hub, ...twins] = await onLoopback(lab, 3);
    copyFileSync(join(twins[0].folder, 'key'), join(twins[1].folder, 'key'));
    for (const twin of twins) twin.dial(hub);
    await startAll([hub, ...twins]);
    for (const twin of twins) {
      await eventually('the warning', () => twin.daemon.stderr.includes("this node's key"), 60_000);
    }
    assert.match(hub.daemon.stderr, `two nodes have the key of ${twins[0].address}`);
    assert.match((await twins[0].weft('status')).stdout, 'warning: ');
    const { stdout, status } = await twins[1].weft('doctor');
    assert.match(
      stdout.replace(/\s+/g, ' '),
      /another node has this node's key.*move the key away/,
    );
    assert.is(status, 1);
  }),
);

test(
  'no secret shows in the log, in what any command reports, or in the list of processes',
  inLab(async (lab) => {
    const [host, guest, stranger] = await onLoopback(lab, 3);
    const wrong = 'a-wrong-password';
    const address = `udp://127.0.0.1:${host.port}`;
    stranger.add('peer', null, { address, public_key: host.id.publicKey, password: wrong });
    const routers = [host, guest, stranger];
    for (const router of routers) router.add('node', 'node', { log_level: 'debug' });
    await startAll(routers);
    const invitation = (await host.weft('invite')).stdout.trim();

    // The host is stopped meanwhile, so that the command waits for it.
    host.daemon.child.kill('SIGSTOP');
    const joining = guest.spawn('join', invitation);
    await eventually('the peer', () => readFileSync(guest.config, 'utf8').includes('config peer'));
    const listed = readFileSync(`/proc/${joining.child.pid}/cmdline`, 'utf8');
    host.daemon.child.kill('SIGCONT');
    await joining.done;
    await untilReaches(guest, host);
    await eventually('the refusal', () => host.daemon.stderr.includes('wrong user or password'));

    const reports = [['status'], ['peers', '--verbose'], ['stats'], ['log'], ['doctor'], ['map']];
    const shown = await Promise.all(
      routers.flatMap((one) => reports.map((args) => one.weft('--json', ...args))),
    );
    const all = [
      listed,
      ...shown.map(({ stdout }) => stdout),
      ...routers.map(({ daemon }) => daemon.stderr),
    ];
    const secrets = routers.flatMap(({ folder, config }) => [
      readFileSync(join(folder, 'key'), 'utf8').trim(),
      ...[...readFileSync(config, 'utf8').matchAll(/option password '(.+)'/g)].map(
        ([, one]) => one,
      ),
    ]);
    assert.is(secrets.length, 9);
    assert.match(listed, 'weft');
    for (const secret of [invitation, ...secrets]) assert.not.match(all.join('\n'), secret);
  }),
);

test.run();
