/** Daemons on loopback, with no TUN and no need of root. */
import { appendFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { statusCommand } from '../../core/index.ts';
import {
  IS_QUICKJS,
  eventually,
  inLab,
  json,
  onLoopback,
  peersUp,
  startAll,
  untilReaches,
} from '../support/lab.js';

test(
  'ping, trace, peers, status and stats across a relay, with and without the addon',
  inLab(async (lab) => {
    const [a, relay, c] = await onLoopback(lab, 3);
    a.dial(relay);
    c.dial(relay, 'localhost');
    relay.add('node', 'node', { addon: '0' });
    await startAll([a, relay, c]);
    await untilReaches(a, c);

    const { sent, received } = await json(a, 'ping', c.address.toUpperCase());
    assert.equal([sent, received], [3, 3]);
    assert.equal((await json(a, 'trace', c.address)).hops, [relay.address, c.address]);
    const [{ address, publicKey, endpoint, state }] = await json(a, 'peers');
    assert.equal(
      [address, publicKey, endpoint, state],
      [relay.address, relay.id.publicKey, `udp://127.0.0.1:${relay.port}`, 'up'],
    );
    const { plugins } = await json(relay, 'status');
    assert.ok(plugins.every((plugin) => plugin.state === 'running'));
    assert.match(
      plugins.find(({ name }) => name === 'udp').detail,
      IS_QUICKJS ? '(batches' : '(plain)',
    );
    assert.ok((await json(relay, 'stats'))['switch.forwarded'] >= 6);

    for (const args of [
      ['status'],
      ['peers'],
      ['stats'],
      ['log'],
      ['plugin', 'list'],
      ['trace', c.address],
    ]) {
      const { stdout } = await a.weft(...args);
      assert.ok(
        stdout.split('\n').every((line) => line.length <= 80 && /^[ -~]*$/.test(line)),
        stdout,
      );
      assert.not.match(stdout, relay.password);
    }
    const lost = await a.weft('ping', 'fc00::1', '--count', '1');
    assert.equal([lost.status, lost.stdout], [1, 'ping 1: no route\n1 sent, 0 received\n']);
  }),
);

test(
  'invite and join make peers, live and saved; deleting the password ends it',
  inLab(async (lab) => {
    const [host, guest] = await onLoopback(lab, 2);
    await startAll([host, guest]);
    const { stdout: line } = await host.weft('invite', '--user', 'guest');
    assert.match(line, /^weft1:\S{1,74}\n$/);
    assert.match((await host.weft('join', line)).stderr, 'own invitation');

    assert.is((await json(guest, 'join', line)).state, 'up');
    const again = guest.spawn('join', '-');
    again.child.stdin.end(line);
    assert.is((await again.done).status, 0, again.stderr);
    assert.is(readFileSync(guest.config, 'utf8').match(/config peer/g).length, 1);

    await Promise.all([host.daemon.stop(), guest.daemon.stop('SIGKILL')]);
    await startAll([host, guest]);
    await untilReaches(host, guest);
    assert.is((await json(host, 'peers'))[0].user, 'guest');

    await json(host, 'config', 'delete', '@password[-1]');
    await json(host, 'reload');
    assert.equal(await json(host, 'peers'), []);
    const refused = await guest.weft('join', line);
    assert.is(refused.status, 1);
    assert.match(refused.stderr.replace(/\s+/g, ' '), 'wrong user or password');
  }),
);

test(
  'SIGHUP applies a change, and an invalid file leaves the running config in force',
  inLab(async (lab) => {
    const [a, b, c] = await onLoopback(lab, 3);
    a.dial(b);
    await startAll([a, b, c]);
    await untilReaches(a, b);
    const follower = a.spawn('log', '--follow');
    await eventually('the log so far', () => follower.stdout.includes(b.address));

    const valid = readFileSync(a.config);
    for (const mistake of ['config pear\n', "option open 'quote\n"]) {
      appendFileSync(a.config, mistake);
      const { status, stderr } = await a.weft('reload');
      assert.is(status, 2);
      assert.match(stderr, /weft:\d+: /);
      a.daemon.child.kill('SIGHUP');
      assert.is((await json(a, 'peers'))[0].state, 'up', 'commands still reach the daemon');
    }
    await eventually('the refusal in the log', () => follower.stdout.includes('not reloaded'));

    writeFileSync(a.config, valid);
    a.dial(c);
    a.daemon.child.kill('SIGHUP');
    await eventually('the new peer', async () => (await peersUp(a)).length === 2);
    assert.not.match(a.daemon.stderr, 'is down');
    assert.is((await a.daemon.stop()).status, 0);
    await eventually('the farewell', () => b.daemon.stderr.includes('it closed the link'));
  }),
);

test(
  "the control socket is its owner's alone, survives nonsense, and keeps a second daemon out",
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    await router.start();
    assert.is(statSync(router.socket).mode & 0o777, 0o600);
    const second = await router.weft('run');
    assert.is(second.status, 1);
    assert.match(second.stderr, 'another daemon');

    const ask = (line) => text(connect(router.socket).end(line)).catch(() => '');
    assert.match(await ask('nonsense\n'), '"usage":true');
    assert.match(await ask('{"version":2,"command":"status"}\n'), 'control API 1');
    assert.match(await ask('{"version":1,"command":"constructor"}\n'), 'no command');
    assert.is(await ask('x'.repeat(1 << 20)), '');
    const ping = { version: 1, command: 'ping', args: { address: router.address, count: 2 } };
    assert.match(await ask(`${JSON.stringify(ping)}\n`), '"received":2');

    for (let i = 0; i < 70; i++) {
      const follower = connect(router.socket);
      follower.write('{"version":1,"command":"log","args":{"follow":true}}\n');
      await new Promise((resolve) =>
        follower.once('data', resolve).once('close', resolve).on('error', resolve),
      );
      follower.destroy();
    }
    assert.is(
      (await router.call(statusCommand)).address,
      router.address,
      'followers that left hold no place',
    );
  }),
);

test(
  'a port in use fails the plugin, not the daemon, and is taken once it is free',
  inLab(async (lab) => {
    const [first, second] = await onLoopback(lab, 2);
    await json(second, 'config', 'set', 'udp.listen', `127.0.0.1:${first.port}`);
    await first.start();
    await second.start();
    const udp = async () =>
      (await second.call(statusCommand)).plugins.find(({ name }) => name === 'udp');
    assert.match((await udp()).detail, 'in use');
    await first.daemon.stop();
    await eventually('the plugin to restart', async () => (await udp()).state === 'running');
  }),
);

test(
  'a control socket path that is too long, or is a file, is refused untouched',
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    router.add('node', 'node', { control_socket: 'x'.repeat(120) });
    assert.match((await router.weft('run')).stderr.replace(/\s+/g, ' '), 'longer than 107');
    router.add('node', 'node', { control_socket: 'key' });
    assert.is((await router.weft('run')).status, 2);
    assert.is(readFileSync(join(router.folder, 'key')).length, 65);
  }),
);

test.run();
