/** NATs by nftables, small paths, and port mapping by Debian's miniupnpd. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { statsCommand, traceCommand } from '../../core/index.ts';
import { natCommand } from '../../plugins/nat/manifest.ts';
import { Internet } from '../../tools/lab/internet.ts';
import { cached, needingCached } from '../support/firmware.js';
import {
  assertTransfer,
  eventually,
  inLab,
  inNamespaces,
  json,
  pathsOf,
  peersUp,
  startAll,
  untilPings,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const rootTest = needingRoot(test);

/** Two nodes behind NATs of their own, which peer with a public relay. */
async function twoHomes(lab, flags) {
  const internet = await Internet.create(lab);
  const [a, b, relay] = inNamespaces(lab, 3);
  const { ipv4 } = internet.attach(relay.place);
  const homes = [
    await internet.attachBehindNat(a.place, flags),
    await internet.attachBehindNat(b.place, flags),
  ];
  [a, b].forEach((router) => router.dial(relay, ipv4));
  await startAll([a, b, relay]);
  await untilPings(a, b);
  const pings = a.place.start('ping', '-n', '-i0.05', '-c1200', b.address);
  return { a, b, relay, homes, pings, internet };
}

const hops = async (from, to) =>
  (await from.call(traceCommand, { address: to.address })).hops.length;

rootTest(
  'two nodes behind plain NATs punch a shortcut, fall back when it dies, and can refuse one',
  inLab(async (lab) => {
    const { a, b, relay, homes, internet } = await twoHomes(lab, '');
    await eventually(
      'a shortcut',
      async () => (await hops(a, b)) === 1 && (await hops(b, a)) === 1,
    );
    const { observed, behindNat, shortcuts } = await json(a, 'nat');
    assert.equal(
      [observed, behindNat, shortcuts],
      [[`${homes[0].outside}:7441`], true, [b.address]],
    );
    assert.is(
      (await peersUp(a)).find(({ shortcut }) => shortcut).endpoint,
      `udp://${homes[1].outside}:7441`,
    );
    const forwarded = async () => (await relay.call(statsCommand))['switch.forwarded'];
    const before = await forwarded();
    await assertTransfer(a, b, 4);
    assert.ok((await forwarded()) - before < 200);
    assert.is((await json(relay, 'map')).edges.length, 2);

    await json(b, 'config', 'set', 'nat.shortcuts', '0');
    const between = `ip saddr ${homes[0].outside} ip daddr ${homes[1].outside} drop`;
    await internet.place.output(
      'nft',
      `table ip cut { chain f { type filter hook forward priority 0; ${between}; }; }`,
    );
    await eventually('the relay', async () => (await hops(a, b)) === 2);
    await untilPings(a, b);
    await json(b, 'reload');
    assert.match((await b.weft('status')).stdout, 'shortcuts: off');
  }),
);

rootTest(
  'behind fully random NATs the attempt fails, and no packet is lost for it',
  inLab(async (lab) => {
    const { a, b, pings } = await twoHomes(lab, 'fully-random');
    await eventually(
      'the attempt to end',
      async () => (await a.call(statsCommand))['nat.shortcuts_failed'],
      30_000,
    );
    assert.is(await hops(a, b), 2);
    const answered = [...pings.stdout.matchAll(/icmp_seq=(\d+)/g)].map((match) => Number(match[1]));
    assert.ok(answered.length > 50);
    assert.is(answered.length, Math.max(...answered));
  }),
);

rootTest(
  'a path of 576 bytes that filters ICMP and fragments carries full packets',
  inLab(async (lab) => {
    const internet = await Internet.create(lab);
    const [a, b] = inNamespaces(lab, 2);
    internet.attach(a.place);
    const { ipv4, device } = internet.attach(b.place);
    const filter =
      'type filter hook postrouting priority 0; ip protocol icmp drop; ip frag-off & 0x3fff != 0 drop;';
    await internet.place.output('nft', `table ip narrow { chain out { ${filter} }; }`);
    a.dial(b, ipv4);
    await startAll([a, b]);
    await untilPings(a, b, '-s', '1332');
    internet.place.ip('link', 'set', device, 'mtu', '576');
    await untilPings(a, b, '-s', '1232', '-M', 'do');
    await eventually('the MTU', async () => (await pathsOf(a))[0].mtu === 576 - 28);
    await assertTransfer(a, b, 4);
  }),
);

for (const method of ['pcp', 'pmp', 'upnp']) {
  needingCached(test, 'miniupnpd')(
    `by ${method}, miniupnpd lets a peer dial a node behind a NAT`,
    inLab(async (lab) => {
      const internet = await Internet.create(lab);
      const [inside, caller] = inNamespaces(lab, 2);
      const home = await internet.attachBehindNat(inside.place, 'fully-random');
      internet.attach(caller.place);
      await home.place.output(
        'nft',
        `table inet upnp {
          chain forwards {}; chain dnats {}; chain snats {};
          chain pre { type nat hook prerouting priority -100; jump dnats; };
        }`,
      );
      // miniupnpd serves no gateway whose address is private. This one is only told, and never sent to.
      const claimed = '11.22.33.44';
      const settings = {
        ...{ ext_ifname: home.wan, listening_ip: home.lan, ext_ip: claimed, secure_mode: 'yes' },
        ...{
          enable_natpmp: method === 'upnp' ? 'no' : 'yes',
          enable_upnp: method === 'upnp' ? 'yes' : 'no',
        },
        ...{ upnp_table_name: 'upnp', upnp_nat_table_name: 'upnp', upnp_forward_chain: 'forwards' },
        ...{ upnp_nat_chain: 'dnats', upnp_nat_postrouting_chain: 'snats' },
      };
      const config = join(lab.folder, 'miniupnpd.conf');
      writeFileSync(
        config,
        Object.entries(settings)
          .map(([name, value]) => `${name}=${value}\n`)
          .join(''),
      );
      const server = home.place.start(
        cached('miniupnpd/usr/sbin/miniupnpd'),
        '-d',
        '-f',
        config,
        '-P',
        `${config}.pid`,
      );
      await eventually('miniupnpd', () => home.place.output('ss', '-Hlnu'));

      // miniupnpd has one switch for PCP and NAT-PMP, and "auto" prefers PCP.
      inside.add('plugin', 'nat', { map_port: method === 'pmp' ? 'pmp' : 'auto', shortcuts: '0' });
      await inside.start();
      const mapped = await eventually(
        'the mapping',
        async () => (await inside.call(natCommand)).mapped,
      ).catch(() => assert.unreachable(inside.daemon.stderr + server.stderr));
      assert.is(mapped, `${claimed}:7441`);
      caller.dial(inside, home.outside);
      await caller.start();
      await untilPings(caller, inside);
    }),
  );
}

test.run();
