/** Interfaces and addresses that change under running communicators. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { untilProblems } from '../support/hosts.js';
import {
  assertTransfer,
  eventually,
  hasPlugin,
  inLab,
  inNamespaces,
  onLoopback,
  pathsOf,
  peersUp,
  startAll,
  statusOf,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const rootTest = needingRoot(test);
const NONE = /^$/;

function addCable(a, b, name = 'lan') {
  a.place.ip('link', 'add', name, 'type', 'veth', 'peer', 'name', name, 'netns', b.place.namespace);
  [a, b].forEach(({ place }, i) => {
    place.ip('link', 'set', name, 'addrgenmode', 'none', 'up');
    place.ip('address', 'add', `fe80::${i + 1}/64`, 'dev', name, 'nodad');
  });
}

rootTest(
  "ethernet peers on a bridge's port, and follows an interface that changes",
  inLab(async (lab) => {
    const [a, b, elsewhere] = inNamespaces(lab, 3);
    const ip = (words) => a.place.ip('link', ...words.split(' '));
    addCable(a, b);
    addCable(a, elsewhere, 'other');
    ip('add br0 up type bridge');
    ip('set lan master br0');
    ip('set other master br0');
    for (const router of [a, b]) router.add('plugin', 'ethernet', { device: ['lan'], open: '1' });
    b.add('plugin', 'ethernet', { beacon: '1' });
    elsewhere.add('plugin', 'ethernet', { device: ['other'], open: '1', beacon: '1' });
    await startAll([a, b, elsewhere]);
    await untilReaches(b, a);
    await assertTransfer(b, a, 2);
    assert.equal(await peersUp(elsewhere), [], 'the site is the named port, not the whole bridge');

    for (const change of ['set lan nomaster', 'set lan master br0']) {
      const reopenings = () => a.daemon.stderr.split('lan is up').length;
      const before = reopenings();
      ip(change);
      await eventually('a new socket', () => reopenings() > before);
      await untilReaches(b, a);
    }

    const mac = '02:00:00:00:00:42';
    ip(`set lan address ${mac}`);
    await eventually('the new MAC', async () =>
      (await statusOf(a, 'ethernet')).detail.includes(mac),
    );
    await untilReaches(b, a);

    ip('set lan mtu 300');
    await untilProblems(a, 'ethernet', /MTU of lan, 300, is too small/);
    ip('set lan mtu 1500');
    ip('set lan down');
    await untilProblems(a, 'ethernet', /lan: the interface is down/);
    await untilProblems(b, 'ethernet', /lan has no carrier/);
    ip('set lan name old');
    await untilProblems(a, 'ethernet', /no such interface/);
    const { status, stdout } = await a.weft('doctor');
    assert.match(stdout, 'cannot use lan');
    assert.is.not(status, 0);
    ip('delete old');
    addCable(a, b);
    await untilProblems(a, 'ethernet', NONE);
    await untilReaches(b, a);
  }),
);

rootTest(
  'listeners wait for their address, show when it is gone, and need no IPv6',
  inLab(async (lab) => {
    const [client, server] = inNamespaces(lab, 2);
    const [, { device }] = lab.cable(client.place, server.place);
    await client.place.output('sh', '-c', 'echo 1 >/proc/sys/net/ipv6/conf/all/disable_ipv6');
    client.add('plugin', 'udp', { device: [device] });
    const late = '10.77.1.9';
    const listeners = {
      udp: `${late}:7441`,
      tcp: `${late}:7441`,
      websocket: `${late}:7443`,
      libp2p: `/ip4/${late}/tcp/7444`,
    };
    const plugins = Object.keys(listeners).filter(hasPlugin);
    for (const plugin of plugins) server.add('plugin', plugin, { listen: [listeners[plugin]] });
    client.dialAt(server, [`udp://${late}:7441`, `tcp://${late}:7441`, `ws://${late}:7443/`]);
    await startAll([client, server]);
    const untilAll = (pattern) =>
      Promise.all(plugins.map((plugin) => untilProblems(server, plugin, pattern)));

    await untilProblems(client, 'udp', /no beacons on cable1: it has no IPv6 link-local address/);
    await untilAll(/cannot listen/);
    server.place.ip('address', 'add', late, 'dev', device);
    await untilAll(NONE);
    await eventually('each path', async () => {
      const paths = await pathsOf(client);
      return paths.filter(({ mtu }) => mtu !== null).length === (hasPlugin('websocket') ? 3 : 2);
    });
    server.place.ip('address', 'del', `${late}/32`, 'dev', device);
    await untilAll(/its address is gone/);
    server.place.ip('address', 'add', late, 'dev', device);
    await untilAll(NONE);
    await untilReaches(client, server);
  }),
);

rootTest(
  'link-local listeners outlive their interface, and beacons name the bridge that is in their way',
  inLab(async (lab) => {
    const [client, server] = inNamespaces(lab, 2);
    addCable(client, server);
    for (const plugin of ['udp', 'tcp']) {
      server.add('plugin', plugin, { listen: ['[fe80::2%lan]:7000'] });
    }
    client.add('plugin', 'udp', { device: ['lan'] });
    client.dialAt(server, ['udp://[fe80::2%lan]:7000', 'tcp://[fe80::2%lan]:7000']);
    await startAll([client, server]);
    const pathsUp = async () => (await pathsOf(client)).filter(({ mtu }) => mtu !== null).length;
    await eventually('both paths', async () => (await pathsUp()) === 2);

    client.place.ip('link', 'delete', 'lan');
    await eventually('no path', async () => (await pathsUp()) === 0);
    await untilProblems(client, 'udp', /no such interface/);
    addCable(client, server);
    await eventually('both paths again', async () => (await pathsUp()) === 2);

    client.place.ip('link', 'add', 'br0', 'up', 'type', 'bridge');
    client.place.ip('link', 'set', 'lan', 'master', 'br0');
    await untilProblems(client, 'udp', /no beacons on lan: it is part of br0/);
  }),
);

test(
  'config check finds listeners that could never be opened',
  inLab(async (lab) => {
    const cases = [
      ['websocket', ['wss://127.0.0.1:7443'], true, /needs the options certificate and key/],
      ['tcp', ['[fe80::1]:7441'], true, /must end in %interface/],
      ['udp', ['127.0.0.1:7000', '0.0.0.0:7000'], false, /127.0.0.1:7000 already takes that port/],
    ];
    const routers = await onLoopback(lab, cases.length);
    for (const [i, [plugin, listen, isRefused, pattern]] of cases.entries()) {
      routers[i].add('plugin', plugin, { listen });
      const { status, stdout, stderr } = await routers[i].weft('config', 'check');
      assert.match(stdout + stderr, pattern);
      assert.is(status !== 0, isRefused);
    }
  }),
);

test.run();
