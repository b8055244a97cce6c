/** TUN and UDP against the real kernel, in namespaces that have no way out. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { addonFile } from '../support/device-addon.js';
import { until } from '../support/device-packets.js';
import { needingRoot } from '../support/needs.js';

const HOST_SCRIPT = fileURLToPath(new URL('../support/device-host.js', import.meta.url));
const rootTest = needingRoot(test);

const children = [];
test.after.each(() => children.splice(0).forEach((child) => child.kill('SIGKILL')));

/** Starts a host, and returns a function that runs one of its commands. */
async function startHost() {
  const command = [process.execPath, ...process.execArgv, HOST_SCRIPT, addonFile];
  const stdio = ['ignore', 'inherit', 'inherit', 'ipc'];
  const child = spawn('unshare', ['--net', '--mount', ...command], { stdio });
  children.push(child);
  const reply = async () => {
    const signal = AbortSignal.timeout(60_000);
    const [{ result, error }] = await once(child, 'message', { signal });
    if (error) throw new Error(error);
    return result;
  };
  await reply();
  const call = (...message) => {
    child.send(message);
    return reply();
  };
  return Object.assign(call, { pid: child.pid });
}

/** Joins two hosts by a cable, as 10.0.0.1 and fe80::1, and 10.0.0.2 and fe80::2. */
async function connect(hosts, mtu = 1500) {
  await hosts[0]('ip', `link add wire type veth peer name wire netns ${hosts[1].pid}`);
  for (const [index, host] of hosts.entries()) {
    await host('ip', `link set wire addrgenmode none`);
    await host('ip', `link set wire mtu ${mtu} up`);
    await host('ip', `address add 10.0.0.${index + 1}/24 dev wire`);
    await host('ip', `address add fe80::${index + 1}/64 dev wire nodad`);
  }
  for (const host of hosts) {
    await until(async () => (await host('ip', '-6 route show table local')).includes('fe80::'));
    await until(async () => (await host('ip', 'link show wire')).includes('state UP'));
  }
}

async function startPair(mtu) {
  const hosts = await Promise.all([startHost(), startHost()]);
  await connect(hosts, mtu);
  return hosts;
}

async function receivedBy(host, count) {
  await until(async () => (await host('state')).received.length >= count);
  return (await host('state')).received;
}

const failureOf = (promise) => promise.then(() => 'no failure', String);

for (const offloads of [
  [true, true],
  [true, false],
  [false, false],
]) {
  rootTest(`TCP crosses a tunnel intact, with offloads ${offloads}`, async () => {
    const hosts = await startPair();
    for (const [index, host] of hosts.entries()) {
      const offload = offloads[index];
      assert.equal(await host('openTun', { id: index + 1, offload }), offload ? ['tso'] : []);
      await host('ip', `address add 10.1.0.${index + 1}/24 dev weft0`);
      await host('openUdp', { host: `10.0.0.${index + 1}`, offload });
      await host('tunnelTo', `10.0.0.${2 - index}`);
    }
    const [client, server] = hosts;
    await server('serveEcho');
    const framesSaved = async () => {
      const frames = await client('framesOn', 'weft0');
      const { tunRead, tunWritten } = await client('state');
      return { read: tunRead - frames.read, written: tunWritten - frames.written };
    };
    for (const address of ['fc00::2', '10.1.0.2']) {
      const before = await framesSaved();
      assert.ok(await client('echoesIntact', address, 4_000_001));
      const after = await framesSaved();
      // Of some 3,000 segments each way.
      assert.is(after.read - before.read > 1000, offloads[0], 'segmenting');
      if (offloads[1]) assert.ok(after.written - before.written > 1000, 'coalescing');
    }
    for (const host of hosts) assert.is((await host('state')).dropped, 0);
  });
}

rootTest(
  'packets longer than the MTU are dropped, not fragmented; shorter ones go in GSO batches',
  async () => {
    const [sender, receiver] = await startPair(1280);
    await sender('openUdp', { host: '10.0.0.1' });
    await receiver('openUdp', { host: '10.0.0.2' });
    await sender('sendUdp', '10.0.0.2', 10, 1400);
    assert.is((await sender('state')).dropped, 10);
    await sender('sendUdp', '10.0.0.2', 10, 1000);
    assert.equal(await receivedBy(receiver, 10), Array(10).fill('1000 from 10.0.0.1'));
    assert.is(await sender('udpMessagesSent'), 1);
  },
);

rootTest(
  'link-local addresses carry their interface, and follow it when it is remade',
  async () => {
    const hosts = await startPair();
    const [native, plain] = hosts;
    await native('openUdp', { host: '::' });
    await plain('openUdp', { host: '::', plain: true });
    await native('sendUdp', 'fe80::2%wire', 1, 10);
    await plain('sendUdp', 'fe80::1%wire', 1, 20);
    assert.equal(await receivedBy(plain, 1), ['10 from fe80::1%wire']);
    assert.equal(await receivedBy(native, 1), ['20 from fe80::2%wire']);

    await native('sendUdp', 'fe80::2%absent', 3, 10);
    assert.is((await native('state')).dropped, 3);
    await native('ip', 'link delete wire');
    await connect(hosts);
    await native('sendUdp', 'fe80::2%wire', 1, 30);
    await native('sendUdp', 'fe80::2%wire', 1, 30);
    assert.is((await receivedBy(plain, 2))[1], '30 from fe80::1%wire');

    // Neither IPv6 socket has taken the port from IPv4.
    for (const host of hosts) await host('openUdp', { host: '0.0.0.0' });
  },
);

rootTest('a TUN device is usable at once, and gone when closed', async () => {
  const host = await startHost();
  for (let round = 0; round < 5; round++) {
    await host('openTunAndUseAddress');
    assert.match(await host('ip', 'address show weft0'), /UP.* mtu 1400 .*inet6 fc00::1\/8/s);
    await host('closeTun');
    await host('closeTun');
    assert.not.match(await host('ip', 'link'), 'weft0');
  }
});

rootTest('a TUN device drops what is not IP, and reports its deletion once', async () => {
  const host = await startHost();
  await host('openTun');
  await host('writeTun', [1, 2, 3]);
  await host('ip', 'link delete weft0');
  await until(async () => (await host('state')).errors.length > 0);
  await host('writeTun', [1, 2, 3]);
  const { errors, dropped } = await host('state');
  assert.equal([errors.length, dropped], [1, 1]);
  assert.match(errors[0], '"weft0" was deleted');
});

rootTest('each failure to open a TUN device names its remedy', async () => {
  const host = await startHost();
  const failure = (options) => failureOf(host('openTun', options));
  assert.match(await failure({ name: 'x'.repeat(16) }), 'too long');
  assert.match(await failure({ name: 'weft%d' }), 'name is invalid');
  assert.match(await failure({ mtu: 1279 }), 'from 1280');
  await host('ip', 'tuntap add taken mode tun');
  assert.match(await failure({ name: 'taken' }), 'name is in use');
  assert.match(await failure({ name: 'lo' }), 'name is in use');

  await host('sysctl', 'ipv6/conf/default/disable_ipv6', '1');
  await host('run', 'mount', '--bind', '-o', 'ro', '/proc/sys', '/proc/sys');
  assert.match(await failure({}), 'IPv6 is disabled');
  assert.not.match(await host('ip', 'link'), 'weft0');

  await host('run', 'mount', '-t', 'tmpfs', 'none', '/dev/net');
  assert.match(await failure({}), 'kmod-tun');
  await host('run', 'umount', '/dev/net');
  await host('dropPrivileges');
  assert.match(await failure({}), 'CAP_NET_ADMIN');
});

test.run();
