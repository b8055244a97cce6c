/** Peering by beacons, over Ethernet and over UDP, on cables with no configured address. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { peersCommand, statsCommand } from '../../core/index.ts';
import {
  assertTransfer,
  eventually,
  inLab,
  inNamespaces,
  json,
  pathsOf,
  peersUp,
  startAll,
  statusOf,
  untilPings,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const rootTest = needingRoot(test);

function addSwitch(lab) {
  const place = lab.addNamespace();
  place.ip('link', 'add', 'name', 'hub', 'up', 'type', 'bridge');
  let ports = 0;
  return (router, device = 'lan') => {
    const port = `port${++ports}`;
    place.ip(
      'link',
      'add',
      port,
      'type',
      'veth',
      'peer',
      'name',
      device,
      'netns',
      router.place.namespace,
    );
    place.ip('link', 'set', port, 'master', 'hub', 'up');
    router.place.ip('link', 'set', device, 'addrgenmode', 'none', 'up');
    // Only udp needs this; the kernel's own would take a second to become usable.
    if (router.hasLinkLocal) {
      router.place.ip('address', 'add', `fe80::${ports}/64`, 'dev', device, 'nodad');
    }
  };
}

const peersOf = async (router) =>
  (await router.call(peersCommand)).map(({ address }) => address).sort();

for (const plugin of ['ethernet', 'udp']) {
  const onSite = (lab, settings) => {
    const plug = addSwitch(lab);
    const routers = inNamespaces(lab, settings.length);
    routers.forEach((router, i) => {
      router.hasLinkLocal = plugin === 'udp';
      router.add('plugin', plugin, { device: ['lan'], ...settings[i] });
    });
    return { routers, plug };
  };

  rootTest(
    `${plugin}: those who share the password peer, by their modes; nobody else does`,
    inLab(async (lab) => {
      const password = 'shared by the site';
      const { routers, plug } = onSite(lab, [
        { password, beacon: '2' },
        { password, beacon: '1' },
        { password, beacon: '1', ...(plugin === 'udp' && { listen: '0.0.0.0:7000' }) },
        { password, beacon: '0' },
        { password: 'another', beacon: '2' },
        { open: '1', beacon: '2' },
        { beacon: '2' },
        { password, beacon: '2' },
      ]);
      const [sender, first, second, , wrong, open] = routers;
      routers.forEach((router, i) => plug(router, i === routers.length - 1 ? 'unnamed' : 'lan'));
      await startAll(routers);
      await untilPings(first, second);
      await eventually('the refusals', () =>
        sender.daemon.stderr.includes(`refused ${wrong.address}`),
      );
      await eventually('the doubt', () =>
        sender.daemon.stderr.includes(`${open.address}: it does not know`),
      );
      assert.equal(await peersOf(sender), [first.address, second.address].sort());
      assert.equal(await peersOf(first), [sender.address]);
      for (const router of routers.slice(3)) assert.equal(await peersUp(router), []);

      first.add('plugin', plugin, { password: 'changed' });
      await json(first, 'reload');
      assert.equal(await peersUp(first), []);
    }),
  );

  rootTest(
    `${plugin}: on an open site, an interface may be absent at the start, and come and go`,
    inLab(async (lab) => {
      const { routers, plug } = onSite(lab, [{ open: '1' }, { open: '1' }]);
      const [a, b] = routers;
      await startAll(routers);
      assert.is((await statusOf(a, plugin)).state, 'running');
      routers.forEach((router) => plug(router));
      await untilPings(a, b);
      a.place.ip('link', 'delete', 'lan');
      plug(a);
      await untilPings(a, b);
      assert.is((await statusOf(a, plugin)).failures, 0);
    }),
  );
}

rootTest(
  'ethernet: 1,280 bytes cross a cable with an MTU of 576, dialled by MAC alone',
  inLab(async (lab) => {
    const [a, b] = inNamespaces(lab, 2);
    const [{ device }, { mac }] = lab.cable(a.place, b.place);
    for (const router of [a, b]) {
      router.place.ip('address', 'flush', 'dev', device);
      router.place.ip('link', 'set', device, 'mtu', '576');
      router.add('plugin', 'ethernet', { device: [device], beacon: '0' });
    }
    a.dialAt(b, `eth://${mac.toUpperCase()}`);
    await startAll([a, b]);
    await untilPings(a, b, '-s', '1232', '-M', 'do');
    await assertTransfer(a, b, 4);
    await eventually('the MTU', async () => (await pathsOf(a))[0].mtu === 574);
    assert.is((await b.call(statsCommand))['ethernet.dropped_malformed'], 0);
  }),
);

test.run();
