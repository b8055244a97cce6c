/** Other programs change the host, and the daemon puts it right. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { LabRouter } from '../../tools/lab/router.ts';
import {
  DELETE_RULES,
  problemsOf,
  shell,
  untilProblem,
  untilState,
  wantedState,
  withBusyBox,
} from '../support/host-faults.js';
import {
  WEB,
  attach,
  household,
  seenAs,
  startServers,
  subnetsOf,
  sysctl,
  untilSeenAs,
} from '../support/household.js';
import {
  WEFT,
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

const bounce = (device) => `ip link set ${device} down; ip link set ${device} up`;

asRoot(
  "with BusyBox's ip, whatever is deleted, flushed, bounced or reset is put back",
  inLab(async (lab) => {
    const { routers, router, exits, host } = await household(lab, withBusyBox);
    const [exit, office] = exits;
    const desk = { place: lab.addNamespace() };
    [desk.plug] = await attach(lab, desk.place, office.place);
    await startServers(desk.place);
    const [homeLan, officeLan] = [host, desk].map(({ plug }) => subnetsOf(plug));
    exit.add('plugin', 'exit', { allow: '*', policy: EVERYWHERE });
    router.add('plugin', 'vpn', { route: EVERYWHERE, trust: '*', bypass: '192.0.2.0/24' });
    router.add('site', null, {
      public_key: office.id.publicKey,
      offer: homeLan,
      accept: officeLan,
    });
    office.add('site', null, {
      public_key: router.id.publicKey,
      offer: officeLan,
      accept: homeLan,
    });
    await sysctl(router.place, 'ipv4/conf/all/rp_filter', 1);
    await startAll(routers);
    const assertWorks = async () => {
      for (const family of [4, 6]) {
        await untilSeenAs(host, WEB[family], exit.wan[`ipv${family}`]);
        await untilSeenAs(host, desk.plug[`ipv${family}`], host.plug[`ipv${family}`]);
      }
      await untilPings(exit, router);
    };
    await assertWorks();

    const faults = [
      [router, DELETE_RULES],
      [router, 'nft flush ruleset'],
      [router, 'nft flush chain inet weft_firewall_weft0 to_host'],
      [router, 'nft insert rule inet weft_guard_weft_vpn leaving accept'],
      [router, "nft add table inet weft_vpn_weft_vpn '{ flags dormant; }'"],
      [
        router,
        'for table in 7441 7442; do ip route flush table $table; ip -6 route flush table $table; done',
      ],
      [router, `ip route replace default dev ${router.wan.device} table 7441 metric 2`],
      [router, ['weft0', 'weft-vpn', 'weft-site'].map(bounce).join('; ')],
      [router, 'ip link set weft0 down; ip link set weft-vpn mtu 1000'],
      [router, 'ip address flush dev weft0; ip address flush dev weft-vpn'],
      [router, 'ip -6 route delete fc00::/8 dev weft0'],
      [router, 'echo 1 >/proc/sys/net/ipv6/conf/weft0/disable_ipv6'],
      [router, 'echo 0 >/proc/sys/net/ipv4/conf/all/src_valid_mark'],
      [router, 'ip link delete weft-vpn'],
      [exit, `${bounce('weft-exit')}; nft flush ruleset`],
      [exit, 'cd /proc/sys/net; echo 0 >ipv4/ip_forward; echo 0 >ipv6/conf/all/forwarding'],
    ];
    const wanted = new Map([
      [router, await wantedState(router)],
      [exit, await wantedState(exit)],
    ]);
    for (const [victim, fault] of faults) {
      await shell(victim, fault);
      await untilState(victim, wanted.get(victim), fault);
    }
    await assertWorks();
    assert.match(router.daemon.stderr, 'put back the nftables table weft_firewall_weft0');
    for (const plugin of ['tun', 'firewall', 'tunnel']) {
      const { failures, problems } = await statusOf(router, plugin);
      assert.equal({ failures, problems }, { failures: 0, problems: [] }, plugin);
    }
  }),
);

asRoot(
  'a renamed interface is made anew, and a program that fights back is reported',
  inLab(async (lab) => {
    const [node, friend] = inNamespaces(lab, 2);
    node.cableTo(friend);
    await startAll([node, friend]);
    await untilPings(friend, node);
    await shell(node, 'ip link set weft0 name other || { ip link set weft0 down name other; }');
    await eventually('weft0 alone', async () => !/other/.test(await shell(node, 'ip link')));
    await untilPings(friend, node);

    const rival = node.place.start(
      'sh',
      '-c',
      'for i in $(seq 600); do nft flush ruleset; sleep 0.05; done',
    );
    await untilProblem(node, 'firewall', /another program keeps undoing the nftables table/);
    assert.is((await node.weft('doctor')).status, 1);
    await rival.stop();
    await eventually('calm', async () => (await problemsOf(node, 'firewall')).length === 0);
    assert.match(await shell(node, 'nft list tables'), 'weft_firewall_weft0');
  }),
);

asRoot(
  'where settings are read-only, the remedy keeps an advertised default route',
  inLab(async (lab) => {
    const readOnly = ['sh', '-c', 'mount --bind -o ro /proc/sys /proc/sys && exec "$@"', 'sh'];
    const server = new LabRouter(lab, lab.addNamespace(), [...readOnly, ...WEFT]);
    const gateway = lab.addNamespace();
    await sysctl(gateway, 'ipv6/conf/default/accept_dad', 0);
    const [{ device }] = lab.cable(server.place, gateway);
    const advertiser = gateway.start(
      ...['dnsmasq', '--no-daemon', '--conf-file=/dev/null', '--port=0', '--leasefile-ro'],
      ...['--enable-ra', `--dhcp-range=::,constructor:${device},ra-only`],
    );
    const hasDefault = async () => /default .* proto ra/.test(await shell(server, 'ip -6 route'));
    await eventually('an advertisement', hasDefault);
    await advertiser.stop('SIGKILL');

    server.add('plugin', 'exit', { allow: '*', policy: '::/0' });
    await server.start();
    const { state, detail } = await statusOf(server, 'exit');
    assert.is(state, 'failed');
    await shell(server, /`(sysctl .*)`/.exec(detail)[1]);
    await eventually('the exit', async () => (await statusOf(server, 'exit')).state === 'running');
    assert.ok(await hasDefault());
  }),
);

asRoot(
  'with IPv6 off by sysctl, a site of IPv4 networks and the mesh both work',
  inLab(async (lab) => {
    const [home, office] = inNamespaces(lab, 2);
    home.cableTo(office);
    const networks = ['192.168.1.0/24', '192.168.2.0/24'];
    for (const [i, node] of [home, office].entries()) {
      node.place.ip('address', 'add', `192.168.${i + 1}.1/32`, 'dev', 'lo');
      await sysctl(node.place, 'ipv6/conf/all/disable_ipv6', 1);
      const { publicKey } = (i === 0 ? office : home).id;
      node.add('site', null, {
        public_key: publicKey,
        offer: networks[i],
        accept: networks[1 - i],
      });
    }
    await Promise.all([startAll([home, office]), startServers(office.place)]);
    await untilSeenAs(home, '192.168.2.1', '192.168.1.1');
    await untilSeenAs(home, office.address, home.address);
    assert.equal(await problemsOf(home, 'tunnel'), []);
  }),
);

asRoot(
  'a second daemon on weft1 carries TCP, and outlasts the first',
  inLab(async (lab) => {
    const [first, friend] = inNamespaces(lab, 2);
    const second = new LabRouter(lab, first.place, WEFT);
    second.add('plugin', 'tun', { device: 'weft1' });
    second.add('plugin', 'udp', { listen: '0.0.0.0:7442' });
    const [, { ipv4 }] = first.cableTo(friend);
    second.dial(friend, ipv4);
    await Promise.all([startAll([first, friend]), startServers(first.place)]);
    await second.start();
    for (const { address } of [first, second]) await untilSeenAs(friend, address, friend.address);
    await first.daemon.stop();
    assert.is(await seenAs(friend, second.address), friend.address);
    assert.equal(
      (await json(second, 'status')).plugins.flatMap(({ problems }) => problems),
      [],
    );
  }),
);

asRoot(
  'a vpn works where the uplink and the LAN have routing tables of their own',
  inLab(async (lab) => {
    const { routers, router, relay, exits, host } = await household(lab);
    const [exit] = exits;
    const [lan] = subnetsOf(host.plug);
    // As netifd does for interfaces that have an ip4table. Only the TCP link can get through.
    await shell(
      router,
      `ip route add default via $(ip route show default | cut -d' ' -f3) table 10
      ip route add ${lan} dev ${host.gateway.device} table 20
      ip route delete default; ip route delete ${lan}
      ip rule add priority 20000 to ${lan} lookup 20; ip rule add priority 90000 lookup 10
      nft 'table ip no_udp { chain in { type filter hook input priority 0; udp dport 7441 drop; }; }'`,
    );
    relay.add('plugin', 'tcp', { listen: '0.0.0.0:7441' });
    router.dialAt(relay, `tcp://${relay.wan.ipv4}:7441`);
    exit.add('plugin', 'exit', { allow: '*', policy: '0.0.0.0/0' });
    router.add('plugin', 'vpn', { route: '0.0.0.0/0', trust: '*' });
    await startAll(routers.slice(0, 3));
    await untilSeenAs(host, WEB[4], exit.wan.ipv4);
  }),
);

test.run();
