/** The doctor finds what a host's firewall drops, and real traffic passes once its remedy is applied. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { faultsOf, findingsOf, follow, problemsOf, textOf } from '../support/doctor.js';
import { NO_FIREWALL, docker, firewalld, fw4, ufw } from '../support/firewalls.js';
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
  IS_QUICKJS,
  NODE_WEFT,
  WEFT,
  eventually,
  hasPlugin,
  inLab,
  inNamespaces,
  json,
  onLoopback,
  startAll,
  untilPings,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const asRoot = needingRoot(test);
const install = ({ place }, firewall) => place.output('sh', '-ec', `${NO_FIREWALL}\n${firewall}`);
const wall = (hook, rules) =>
  `nft 'table inet wall { chain ${hook} { type filter hook ${hook} priority 0; ${rules}; }; }'`;

/** `works` tries real traffic. */
async function assertMended(router, firewall, expected, works) {
  await install(router, firewall);
  const [faults, didWork] = await Promise.all([faultsOf(router), works()]);
  assert.not.ok(didWork, 'the firewall stops the traffic');
  assert.match(textOf(faults), expected);
  await follow(router, faults);
  const [left] = await Promise.all([faultsOf(router), eventually('the traffic', works)]);
  assert.is(textOf(left), '');
}

asRoot(
  'an exit and a vpn router under Docker, ufw, firewalld and fw4',
  inLab(async (lab) => {
    const { routers, router, exits, host } = await household(lab);
    const [exit] = exits;
    exit.add('plugin', 'exit', { allow: '*', policy: ':!25' });
    router.add('plugin', 'vpn', { route: ['0.0.0.0/0', '::/0'], trust: '*' });
    await startAll(routers.slice(0, 3));
    for (const family of [4, 6]) await untilSeenAs(host, WEB[family], exit.wan[`ipv${family}`]);
    const works = async () => {
      const seen = await Promise.all(
        [4, 6].map((family) => seenAs(host, WEB[family], { seconds: 0.5 })),
      );
      return seen.join() === [exit.wan.ipv4, exit.wan.ipv6].join();
    };
    assert.equal((await Promise.all([exit, router].map((one) => faultsOf(one)))).flat(), []);

    for (const [one, firewall, expected] of [
      [
        exit,
        docker('legacy'),
        /^fail .*"iptables-legacy filter FORWARD" drops the exit's clients/m,
      ],
      [exit, ufw('nft'), /^fail .*"ip6tables(-nft)? filter FORWARD" drops the exit's clients/m],
      [exit, firewalld, /^fail .*"inet firewalld filter_FORWARD" drops the exit's clients/m],
      [router, docker('nft'), /^fail .* filter FORWARD" drops the LAN's traffic to exits/m],
      [
        router,
        fw4(),
        /^fail firewall: the chain "inet fw4 forward" drops the LAN's traffic to exits$/,
      ],
    ]) {
      await assertMended(one, firewall, expected, works);
    }

    await install(exit, fw4(`iifname "weft-exit" oifname "${exit.wan.device}" accept`));
    assert.ok(await works());
    assert.equal(await faultsOf(exit), []);

    await install(exit, wall('forward', 'numgen random mod 2 == 0 drop'));
    assert.match(textOf(await faultsOf(exit)), /^warn firewall: could not be checked: .* may drop/);
    const powerless = await exit.place.run(
      'setpriv',
      '--bounding-set=-net_admin',
      ...WEFT,
      '--config',
      exit.config,
      'doctor',
    );
    assert.match(powerless.stdout, 'WARN firewall: could not be checked');
  }),
);

asRoot(
  "a firewall that drops the mesh's device, a TCP listener, a site's LAN or the translator",
  inLab(async (lab) => {
    const [router, peer] = inNamespaces(lab, 2);
    const [plug] = await attach(lab, router.place, peer.place);
    router.dial(peer, plug.ipv4.replace(/\d+$/, '2'));
    const [near, far] = [{ place: lab.addNamespace() }, { place: lab.addNamespace() }];
    [near.plug] = await attach(lab, near.place, router.place);
    [far.plug] = await attach(lab, far.place, peer.place);
    const [nearLan, farLan] = [near, far].map((one) => subnetsOf(one.plug)[0]);
    router.add('site', null, { public_key: peer.id.publicKey, offer: nearLan, accept: farLan });
    peer.add('site', null, { public_key: router.id.publicKey, offer: farLan, accept: nearLan });
    router.add('plugin', 'tcp', { listen: '0.0.0.0:7450' });
    if (hasPlugin('websocket')) router.add('plugin', 'websocket', { listen: '0.0.0.0:7451' });
    router.add('plugin', 'dns', { translate: 'ipv4' });
    router.add('name', null, { name: 'web', address: WEB[6] });
    await sysctl(peer.place, 'ipv6/conf/all/forwarding', 1);
    peer.place.ip('address', 'add', WEB[6], 'dev', 'lo', 'nodad');
    await Promise.all([startAll([router, peer]), startServers(peer.place)]);
    await untilPings(peer, router);
    await eventually('the site', () => pings(far, near.plug.ipv4));
    const findings = await findingsOf(router);
    assert.match(textOf(findings), /^ok probe: a packet crossed weft0 both ways/m);
    assert.is(/^ok ports: websocket listens on/m.test(textOf(findings)), hasPlugin('websocket'));
    assert.equal(await faultsOf(router), []);

    const isPinged = () => pings(peer, router.address, '-W0.5');
    await assertMended(
      router,
      wall('input', 'iifname weft0 drop'),
      /^fail firewall: .* drops .*pings from the mesh[^]*^fail probe/m,
      isPinged,
    );
    await assertMended(
      router,
      'ip6tables-legacy -A OUTPUT -o weft0 -j DROP',
      /^fail firewall: .*OUTPUT" drops connections to the mesh[^]*^fail probe/m,
      isPinged,
    );

    const connects = async () => {
      const script = `for (const port of [${IS_QUICKJS ? [7450] : [7450, 7451]}]) {
        const socket = require('net').connect(port, '${plug.ipv4}', () => socket.destroy());
        socket.setTimeout(900, () => process.exit(1));
      }`;
      return (await peer.place.run(process.execPath, '-e', script)).status === 0;
    };
    await assertMended(
      router,
      ufw('legacy'),
      IS_QUICKJS ? /INPUT" drops TCP port 7450/ : /INPUT" drops TCP port 7450, .*TCP port 7451/,
      connects,
    );

    const lookUp = `const resolver = new (require('dns').Resolver)();
      resolver.setServers(['127.0.0.1:5335']);
      resolver.resolve4('web.weft', (error, found) => console.log(found[0]));`;
    const standIn = (await router.place.output(process.execPath, '-e', lookUp)).trim();
    const forwards = async () => {
      const [isReached, seen] = await Promise.all([
        pings(far, near.plug.ipv4, '-W0.5'),
        seenAs(near, standIn, { seconds: 0.5 }),
      ]);
      return isReached && seen === plug.ipv6;
    };
    await assertMended(
      router,
      docker('nft'),
      /drops traffic from a site to .*to the translator[^]*translator's IPv6/,
      forwards,
    );

    await json(router, 'config', 'set', 'tcp.listen', '192.0.2.77:7450');
    await router.weft('reload');
    assert.match(textOf(await faultsOf(router)), /^fail ports: .*192.0.2.77/m);
  }),
);

asRoot(
  "a site's route that is refused",
  inLab(async (lab) => {
    const [router, peer] = inNamespaces(lab, 2);
    router.cableTo(peer);
    const offer = ['172.16.1.0/24', '172.16.2.0/24'];
    router.add('site', 'far', { public_key: peer.id.publicKey, accept: offer[0] });
    peer.add('site', null, { public_key: router.id.publicKey, offer });
    await startAll([router, peer]);
    await eventually('the offer', async () => /refused:/.test(await problemsOf(router, 'tunnel')));
    const faults = await faultsOf(router);
    assert.match(textOf(faults), /^fail plugin tunnel: .* 172.16.2.0\/24, which is refused/);
    assert.match(faults[0].remedy, `list accept '${offer[1]}'`);

    router.add('site', 'far', { accept: offer });
    await json(router, 'reload');
    await eventually('the route', async () => (await problemsOf(router, 'tunnel')) === '');
    assert.equal(await faultsOf(router), []);
  }),
);

test(
  'a plugin that never finishes starting',
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    const folder = join(lab.folder, 'stuck');
    const manifest = { name: 'stuck', api: 1, summary: '', capabilities: [] };
    mkdirSync(folder);
    writeFileSync(join(folder, 'manifest.json'), JSON.stringify(manifest));
    writeFileSync(join(folder, 'index.ts'), 'export default () => new Promise(() => {});');
    await lab.loopback.output(...NODE_WEFT, 'plugin', 'build', folder, '--out', `${folder}.weft`);
    await json(router, 'plugin', 'install', `${folder}.weft`, '--grant', 'all');
    router.launch();
    await eventually(
      'the finding',
      async () =>
        /^fail plugin stuck: .*not finished starting/m.test(textOf(await faultsOf(router))),
      30_000,
    );
  }),
);

test.run();
