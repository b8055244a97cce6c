/** Traffic that belongs in the mesh stays out of the uplink, whatever has failed. */
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  DELETE_RULES,
  countArrivals,
  problemsOf,
  shell,
  startSpraying,
  untilProblem,
} from '../support/host-faults.js';
import {
  WEB,
  attach,
  household,
  pings,
  seenAs,
  startServers,
  subnetsOf,
  sysctl,
  untilSeenAs,
} from '../support/household.js';
import {
  eventually,
  inLab,
  inNamespaces,
  json,
  startAll,
  statusOf,
  untilPings,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const asRoot = needingRoot(test);
const EVERYWHERE = ['0.0.0.0/0', '::/0'];

asRoot(
  'a vpn leaks no packet while it cannot start, nor while either barrier is down',
  inLab(async (lab) => {
    const { internet, routers, router, exits, host, addHost } = await household(lab);
    const [exit] = exits;
    exit.add('plugin', 'exit', { allow: '*', policy: EVERYWHERE });
    router.add('plugin', 'vpn', { route: EVERYWHERE, trust: '*' });
    router.place.ip('tuntap', 'add', 'weft-vpn', 'mode', 'tun');
    await startAll(routers.slice(0, 3));
    assert.is((await statusOf(router, 'vpn')).state, 'failed');
    const leaked = await countArrivals(internet, host.plug);
    const { sendMore } = await startSpraying(host, WEB[4], WEB[6]);
    await eventually('a restart', async () => (await statusOf(router, 'vpn')).failures >= 4);
    router.place.ip('link', 'delete', 'weft-vpn');
    await untilSeenAs(host, WEB[4], exit.wan.ipv4);

    // A stopped daemon repairs nothing, so each barrier has to hold alone.
    for (const fault of [DELETE_RULES, 'ip link delete weft-vpn; nft flush ruleset']) {
      router.daemon.child.kill('SIGSTOP');
      await shell(router, fault);
      await sendMore();
      router.daemon.child.kill('SIGCONT');
      await untilSeenAs(host, WEB[4], exit.wan.ipv4);
    }

    // As mwan3's rules do.
    router.place.ip('rule', 'add', 'priority', '1000', 'lookup', 'main');
    await untilProblem(
      router,
      'vpn',
      /another rule or route sends 0.0.0.0\/0 to cable.*"priority"/,
    );
    await sendMore();
    router.add('plugin', 'vpn', { priority: '500' });
    await json(router, 'reload');
    await untilSeenAs(host, WEB[4], exit.wan.ipv4);
    assert.not.match((await problemsOf(router, 'vpn')).join(), 'another rule');

    const newcomer = await addHost();
    for (const family of ['ipv4', 'ipv6']) {
      await eventually('a new LAN to be reached', () => pings(host, newcomer.plug[family]));
    }
    assert.is(await leaked(), 0);
    await router.daemon.stop();
    await eventually('the count to show that a leak would be seen', leaked);
  }),
);

asRoot(
  'a config that only its plugin refuses fails `config check`, and keeps the guard up',
  inLab(async (lab) => {
    const { router, host } = await household(lab);
    router.add('plugin', 'vpn', { route: '0.0.0.0/0', trust: '*' });
    for (let i = 0; i < 16; i++) router.add('client', null, { source: `192.0.2.${i}`, trust: '*' });
    for (let i = 0; i < 2; i++) router.add('site', null, { public_key: router.id.publicKey });
    const { status, stderr } = await router.weft('config', 'check');
    assert.is(status, 2);
    assert.match(stderr, /:\d+: there may be at most 15 "client"/);
    assert.match(stderr, /:\d+: two sites have the key/);
    await router.start();
    assert.match((await statusOf(router, 'vpn')).detail, 'at most 15');
    assert.is(await seenAs(host, WEB[4]), 'refused');
  }),
);

asRoot(
  "after a restart with the far site down, its networks stay off the provider's line",
  inLab(async (lab) => {
    const { internet, routers, router: home, exits, host } = await household(lab);
    const [office] = exits;
    const desk = { place: lab.addNamespace() };
    [desk.plug] = await attach(lab, desk.place, office.place);
    await startServers(desk.place);
    const [homeLan, officeLan] = [host, desk].map(({ plug }) => subnetsOf(plug));
    home.add('site', 'office', {
      public_key: office.id.publicKey,
      offer: homeLan,
      accept: ['10.0.0.0/8', '198.51.100.0/24', '::/0'],
    });
    office.add('site', 'home', {
      public_key: home.id.publicKey,
      offer: officeLan,
      accept: homeLan,
    });
    await startAll(routers.slice(0, 3));
    await untilSeenAs(host, desk.plug.ipv6, host.plug.ipv6);
    assert.is(await seenAs(host, WEB[4]), host.plug.ipv4, 'what is not offered keeps its way');
    const leaked = await countArrivals(internet, host.plug);
    const assertRefused = async (...addresses) => {
      for (const address of addresses) assert.is(await seenAs(host, address), 'refused', address);
      assert.is(await leaked(), 0);
    };

    office.add('site', 'home', { enabled: '0' });
    await json(office, 'reload');
    await home.daemon.stop();
    await home.start();
    await untilProblem(home, 'tunnel', /does not answer \(refused.*stops here/);
    await office.daemon.stop();
    await assertRefused(desk.plug.ipv4, desk.plug.ipv6);

    // A router that has forgotten the offer goes by what it would accept.
    await home.daemon.stop();
    const remembered = join(home.folder, 'state', 'tunnel');
    const saved = readFileSync(remembered);
    rmSync(remembered);
    await home.start();
    await assertRefused(desk.plug.ipv4, WEB[4]);
    assert.is(await seenAs(host, WEB[6]), host.plug.ipv6, '::/0 does not cut off the Internet');

    await home.daemon.stop();
    writeFileSync(remembered, saved);
    await home.start();
    assert.is(await seenAs(host, WEB[4]), host.plug.ipv4);
  }),
);

asRoot(
  "a LAN host cannot send as its router's mesh address, with or without the firewall",
  inLab(async (lab) => {
    const [router, server] = inNamespaces(lab, 2);
    router.cableTo(server);
    const lan = { place: lab.addNamespace() };
    await attach(lab, lan.place, router.place);
    await sysctl(router.place, 'ipv6/conf/all/forwarding', 1);
    lan.place.ip('address', 'add', router.address, 'dev', 'lo', 'nodad');
    await startAll([router, server]);
    await untilPings(router, server);
    const arrived = await countArrivals(server.place, { ipv4: '192.0.2.1', ipv6: router.address });
    const { sendMore } = await startSpraying(lan, server.address);

    router.daemon.child.kill('SIGSTOP');
    await shell(router, DELETE_RULES);
    await sendMore();
    router.daemon.child.kill('SIGCONT');
    router.add('plugin', 'firewall', { enabled: '0' });
    await json(router, 'reload');
    await sendMore();
    assert.is(await arrived(), 0);
    await untilPings(router, server);
    assert.ok((await arrived()) > 0);
  }),
);

test.run();
