/** Machines with several addresses and uplinks, and names with many addresses. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { addStatefulFirewall, withHosts } from '../support/hosts.js';
import {
  IS_QUICKJS,
  assertTransfer,
  eventually,
  hasPlugin,
  inLab,
  inNamespaces,
  pathsOf,
  startAll,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const rootTest = needingRoot(test);

const working = async (router) =>
  (await pathsOf(router))
    .filter(({ state }) => state === 'active' || state === 'standby')
    .map(({ endpoint }) => endpoint)
    .sort();

function untilPaths(router, ...expected) {
  return eventually(`the paths ${expected.join(' ')}`, async () => {
    const found = (await working(router)).join(' ');
    if (found !== expected.sort().join(' ')) throw new Error(found);
    return true;
  });
}

for (const addon of IS_QUICKJS ? ['1'] : ['1', '0']) {
  rootTest(
    `links and DNS answer from the address that was called, ${addon === '1' ? 'with' : 'without'} the addon`,
    inLab(async (lab) => {
      const [client, server] = inNamespaces(lab, 2);
      const [, { device, ipv4 }] = lab.cable(client.place, server.place);
      const [second4, second6] = ['10.77.1.3', '2001:db8:1::3'];
      server.place.ip('address', 'add', `${second4}/24`, 'dev', device);
      // The kernel never chooses a deprecated address by itself.
      server.place.ip(
        'address',
        'add',
        `${second6}/64`,
        'dev',
        device,
        'nodad',
        'preferred_lft',
        '0',
      );
      await addStatefulFirewall(client.place);
      server.add('node', 'node', { addon });
      const allow = ['10.0.0.0/8', '2001:db8::/32'];
      server.add('plugin', 'dns', { listen: ['0.0.0.0:53', '[::]:53'], allow });
      server.add('name', null, { name: 'printer', address: ['192.0.2.9'] });
      const addresses = [ipv4, second4, `[${second6}]`].map((host) => `udp://${host}:7441`);
      client.dialAt(server, addresses);
      await startAll([client, server]);

      await untilPaths(client, ...addresses);
      for (const host of [ipv4, second4, second6]) {
        const answer = await client.place.output('dig', '+short', `@${host}`, 'printer.weft');
        assert.is(answer, '192.0.2.9\n');
      }
      server.place.ip('address', 'del', `${second4}/24`, 'dev', device);
      await untilPaths(client, addresses[0], addresses[2]);
      server.place.ip('address', 'add', `${second4}/24`, 'dev', device);
      await untilPaths(client, ...addresses);
    }),
  );
}

rootTest(
  'two uplinks with source rules answer by the one that was called, and a caller follows its routes',
  inLab(async (lab) => {
    const [client, server] = inNamespaces(lab, 2);
    const uplinks = [1, 2].map(() => lab.cable(server.place, client.place));
    const [[first, firstGateway], [second, secondGateway]] = uplinks;
    const caller = '198.51.100.1';
    client.place.ip('address', 'add', caller, 'dev', 'lo');
    client.place.ip('route', 'add', second.ipv4, 'dev', second.device, 'src', caller);
    server.place.ip('route', 'add', 'default', 'via', firstGateway.ipv4);
    server.place.ip('route', 'add', 'default', 'via', secondGateway.ipv4, 'table', '2');
    server.place.ip('rule', 'add', 'from', second.ipv4, 'table', '2');
    const ingressFilter = `iifname ${first.device} ip saddr != ${first.ipv4} drop;`;
    const chain = `chain in { type filter hook input priority 0; ${ingressFilter} }`;
    await client.place.output('nft', `table ip isp { ${chain}; }`);
    await addStatefulFirewall(client.place);
    client.dial(server, second.ipv4);
    await startAll([client, server]);
    await untilReaches(client, server);
    await assertTransfer(server, client, 2);
    await untilPaths(server, `udp://${caller}:7441`);

    client.place.ip('route', 'del', second.ipv4);
    await eventually('the caller to send from its new source', async () =>
      (await working(server)).includes(`udp://${secondGateway.ipv4}:7441`),
    );
    client.place.ip('address', 'del', caller, 'dev', 'lo');
    await untilPaths(client, `udp://${second.ipv4}:7441`);

    await client.place.output('nft', 'flush ruleset');
    server.place.ip('address', 'del', `${second.ipv4}/24`, 'dev', second.device);
    await untilPaths(client, `udp://${first.ipv4}:7441`);
    await untilReaches(server, client);
  }),
);

rootTest(
  'a name with many dead addresses peers by every communicator',
  inLab(async (lab) => {
    const dead = [10, 11, 12, 13, 14].flatMap((n) => [`2001:db8:1::${n}`, `10.77.1.${n}`]);
    const client = withHosts(lab, 'peer.test', [...dead, '10.77.1.2']);
    const [server] = inNamespaces(lab, 1);
    const [{ device }] = lab.cable(client.place, server.place);
    // With a neighbour entry that leads nowhere, a call meets silence rather than an error.
    for (const ip of dead) {
      client.place.ip('neighbour', 'add', ip, 'lladdr', '02:00:00:00:99:99', 'dev', device);
    }
    for (const plugin of ['tcp', 'websocket', 'libp2p'].filter(hasPlugin)) {
      server.add('plugin', plugin, {});
    }
    const named = IS_QUICKJS ? [] : ['ws://peer.test:7443/', '/dns/peer.test/tcp/7444'];
    client.dialAt(server, ['udp://peer.test:7441', 'tcp://peer.test:7441', ...named]);
    await startAll([server, client]);
    await untilPaths(client, 'udp://10.77.1.2:7441', 'tcp://10.77.1.2:7441', ...named);
  }),
);

rootTest(
  'an address that takes the call, and is not the peer, does not hide the next',
  inLab(async (lab) => {
    const client = withHosts(lab, 'peer.test', ['2001:db8:1::2', '10.77.1.2']);
    const [server] = inNamespaces(lab, 1);
    lab.cable(client.place, server.place);
    const script = `require('http').createServer().listen(7441, '2001:db8:1::2', () => console.log('up'))`;
    const stranger = server.place.start(process.execPath, '-e', script);
    await eventually('the web server', () => stranger.stdout.includes('up'));
    server.add('plugin', 'tcp', { listen: ['10.77.1.2:7441'] });
    client.dialAt(server, 'tcp://peer.test:7441');
    await startAll([server, client]);
    await untilPaths(client, 'tcp://10.77.1.2:7441');
  }),
);

test.run();
