import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  WEB,
  assertEchoes,
  attach,
  household,
  pings,
  seenAs,
  startEchoing,
  startServers,
  sysctl,
  systemState,
  untilSeenAs,
} from '../support/household.js';
import { eventually, forNobody, inLab, json, peersUp, startAll, statusOf } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const asRoot = needingRoot(test);
const EVERYWHERE = ['0.0.0.0/0', '::/0'];
const keysOf = (routers) => routers.map(({ id }) => id.publicKey);

asRoot(
  'a LAN goes out by the exit that allows each port, moves when that dies, and never leaks',
  inLab(async (lab) => {
    const { routers, router, relay, exits, host, addHost } = await household(lab, forNobody);
    const [first, second] = exits;
    const special = await addHost();
    first.add('plugin', 'exit', { allow: router.id.publicKey, policy: ':80-443' });
    second.add('plugin', 'exit', { allow: '*', policy: ':!25' });
    router.add('plugin', 'vpn', { route: EVERYWHERE, trust: keysOf(exits) });
    router.add('client', null, { source: special.plug.ipv4, trust: second.id.publicKey });
    await sysctl(router.place, 'ipv4/conf/all/rp_filter', 1);
    const before = await Promise.all([router, second].map(systemState));
    await Promise.all(routers.map((one) => one.start('--user', 'nobody')));
    assert.is((await statusOf(router, 'vpn')).state, 'running', router.daemon.stderr);

    await eventually(
      'both exits',
      async () =>
        (await json(router, 'route', 'get', `${WEB[4]}:80`).catch(() => {}))?.candidates.filter(
          ({ problem }) => !problem,
        ).length === 2,
      30_000,
    );
    for (const family of [4, 6]) {
      const [near, far] = exits.map(({ wan }) => wan[`ipv${family}`]);
      assert.is(await seenAs(host, WEB[family], { bytes: 500_000 }), near);
      assert.is(await seenAs(router, WEB[family]), near);
      assert.is(await seenAs(host, WEB[family], { port: 8080 }), far);
      assert.is(await seenAs(host, WEB[family], { port: 25 }), 'refused');
      assert.ok(await pings(host, WEB[family]));
      await assertEchoes(host, WEB[family], near, 4000);
    }
    assert.is(await seenAs(special, WEB[4]), second.wan.ipv4);
    assert.ok(await pings(relay, router.wan.ipv4), 'what comes from the WAN is answered there');
    assert.ok(await pings(host, special.plug.ipv4), 'LANs stay connected');
    assert.equal(
      (await json(first, 'exit', 'clients')).map(({ address }) => address),
      [router.address],
    );

    const explain = async (...args) =>
      JSON.parse((await router.weft('--json', 'route', 'get', ...args)).stdout);
    const chosen = await explain(`${WEB[4]}:8080`);
    assert.equal([chosen.via, chosen.exit], ['exit', second.address]);
    assert.match(
      chosen.candidates.find(({ address }) => address === first.address).problem,
      'policy',
    );
    assert.is((await explain(`${WEB[4]}:80`, '--from', special.plug.ipv4)).exit, second.address);
    assert.is((await explain(`[${WEB[6]}]:25`)).via, 'none');
    assert.is((await explain(host.plug.ipv4)).via, 'direct');

    const echoes = startEchoing(host, WEB[4]);
    const lastEcho = () => echoes.stdout.trim().split('\n').at(-1).split(' ')[0];
    await eventually('echoes', () => lastEcho() === first.wan.ipv4);
    await first.daemon.stop('SIGKILL');
    await eventually('the other exit', () => lastEcho() === second.wan.ipv4);
    await first.start('--user', 'nobody');
    await untilSeenAs(host, WEB[4], first.wan.ipv4);
    const since = echoes.stdout.length;
    await eventually('more echoes', () => echoes.stdout.length > since);
    assert.is(lastEcho(), second.wan.ipv4, 'a flow keeps its exit');

    first.place.ip('-6', 'route', 'delete', 'default');
    await untilSeenAs(host, WEB[6], second.wan.ipv6);

    await Promise.all(exits.map(({ daemon }) => daemon.stop()));
    await untilSeenAs(host, WEB[4], 'refused');
    // The echoes would use up the kernel's few ICMP errors a second.
    await echoes.stop();
    await router.daemon.stop('SIGKILL');
    assert.is(await seenAs(host, WEB[4]), 'refused');
    assert.is(await seenAs(host, WEB[6]), 'refused');
    assert.not.match(echoes.stdout, host.plug.ipv4);

    router.add('plugin', 'vpn', { table: '300', priority: '500', mark: '0x10' });
    await router.start('--user', 'nobody');
    await eventually(
      'the old rules to go',
      async () => !(await systemState(router)).includes('7441'),
    );
    assert.match(await systemState(router), /503:\s+not from all fwmark 0x10\/0x10 lookup 300/);
    await router.daemon.stop();
    assert.equal(await Promise.all([router, second].map(systemState)), before);
    assert.is(await seenAs(host, WEB[4]), host.plug.ipv4);
  }),
);

asRoot(
  'an exit holds a client to its policy, its limits and its list, whatever the client believes',
  inLab(async (lab) => {
    const { routers, router, exits, host } = await household(lab);
    const [exit] = exits;
    const office = lab.addNamespace();
    const [printer, officeGateway] = await attach(lab, office, exit.place);
    await Promise.all([startServers(office), startServers(exit.place)]);
    exit.add('plugin', 'exit', {
      allow: router.id.publicKey,
      policy: ['0.0.0.0/0:80', `${printer.ipv4}:8080`],
      max_flows: '20',
      rate_limit: '2000',
    });
    router.add('plugin', 'vpn', { route: '0.0.0.0/0', trust: '*' });
    await startAll(routers.slice(0, 3));
    await untilSeenAs(host, WEB[4], exit.wan.ipv4);
    assert.is(await seenAs(host, printer.ipv4, { port: 8080 }), officeGateway.ipv4);

    // Turns allowed packets into forbidden ones, once the client's own check has passed them.
    const forge = (rewrite) =>
      exit.place.output(
        'nft',
        `table ip forge; delete table ip forge; table ip forge { chain in { type filter hook prerouting priority -300; iifname weft-exit ${rewrite}; }; chain out { type filter hook postrouting priority 300; oifname weft-exit ip protocol icmp counter; }; }`,
      );
    for (const rewrite of [
      'tcp dport set 25',
      `ip daddr set ${printer.ipv4}`,
      `ip daddr set ${exit.wan.ipv4}`,
      'ip daddr set 169.254.0.1',
    ]) {
      await forge(rewrite);
      await seenAs(host, WEB[4], { seconds: 0.3 });
      assert.match(await exit.place.output('nft', 'list table ip forge'), /packets [1-9]/, rewrite);
    }
    await exit.place.output('nft', 'delete table ip forge');

    const slow = await seenAs(host, WEB[4], { bytes: 900_000, seconds: 2 });
    assert.is(slow, 'curl failed with 28');
    assert.ok((await json(exit, 'stats'))['exit.dropped_over_rate'] > 0);

    const opened = await host.place.output(
      process.execPath,
      '-e',
      `const open = () => new Promise((done) => require('net').connect(80, '${WEB[4]}', () => done(1)).on('error', () => done(0)).setTimeout(1500, () => done(0)));
      Promise.all(Array.from({ length: 40 }, open)).then((all) => { console.log(all.reduce((a, b) => a + b)); process.exit(); });`,
    );
    assert.ok(opened >= 10 && opened <= 20, `${opened} connections`);

    exit.add('plugin', 'exit', { enabled: '0' });
    await json(exit, 'reload');
    assert.not.match(await systemState(exit), /weft.exit/);
  }),
);

asRoot(
  'a TCP link survives a default route, a stranger is told why not, and "direct" falls back',
  inLab(async (lab) => {
    const { routers, router, relay, exits, host } = await household(lab);
    const [exit] = exits;
    relay.add('plugin', 'tcp', { listen: '0.0.0.0:7441' });
    router.dialAt(relay, `tcp://${relay.wan.ipv4}:7441`);
    await router.place.output(
      'nft',
      'table ip no_udp { chain in { type filter hook input priority 0; udp dport 7441 drop; }; }',
    );
    exit.add('plugin', 'exit', { allow: [relay.id.publicKey], policy: '0.0.0.0/0' });
    router.add('plugin', 'vpn', { route: '0.0.0.0/0', trust: '*', fallback: 'direct' });
    await startAll(routers.slice(0, 3));
    await eventually('the link', async () => (await peersUp(router)).length === 1);
    await eventually(
      'the refusal',
      async () =>
        /not in its list/.test((await router.weft('--json', 'route', 'get', WEB[4])).stdout),
      30_000,
    );
    await untilSeenAs(host, WEB[4], host.plug.ipv4);

    exit.add('plugin', 'exit', { allow: [router.id.publicKey] });
    await json(exit, 'reload');
    await untilSeenAs(host, WEB[4], exit.wan.ipv4);
    assert.is(await seenAs(host, WEB[4], { bytes: 500_000 }), exit.wan.ipv4);
  }),
);

asRoot(
  'TCP is clamped, a large packet is answered, and "override" outranks a connected subnet',
  inLab(async (lab) => {
    const { internet, routers, router, exits, host } = await household(lab);
    const [exit] = exits;
    const [near, overridden] = [98, 99].map((last) => router.wan.ipv4.replace(/\d+$/, last));
    for (const one of [near, overridden]) internet.ip('address', 'add', one, 'dev', 'lo');
    exit.add('plugin', 'exit', { allow: '*', policy: [...EVERYWHERE, `${overridden}/32`] });
    router.add('plugin', 'vpn', { route: EVERYWHERE, override: overridden, trust: '*' });
    const before = await systemState(router);
    await startAll(routers.slice(0, 3));

    for (const [family, headers] of [
      [4, 40],
      [6, 60],
    ]) {
      await untilSeenAs(host, WEB[family], exit.wan[`ipv${family}`]);
      const counts = `tcp dport 80 tcp option maxseg size ${1380 - headers} counter`;
      await internet.output(
        'nft',
        `table inet mss${family} { chain in { type filter hook input priority 0; ${counts}; }; }`,
      );
      await seenAs(host, WEB[family]);
      assert.match(await internet.output('nft', `list table inet mss${family}`), /packets [1-9]/);
      const large = await host.place.run('ping', '-nc1', '-W2', '-Mdo', '-s1400', WEB[family]);
      assert.match(large.stdout, /mtu ?= ?1380/);
    }

    assert.is(await seenAs(host, near), host.plug.ipv4);
    assert.is(await seenAs(host, overridden), exit.wan.ipv4);
    assert.is((await json(router, 'route', 'get', overridden)).via, 'exit');
    await router.daemon.stop();
    assert.is(await systemState(router), before);
  }),
);

test.run();
