/** Daemons with TUN devices, in network namespaces, under the kernel's own traffic. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { statsCommand, statusCommand } from '../../core/index.ts';
import { LabRouter } from '../../tools/lab/router.ts';
import {
  IS_QUICKJS,
  WEFT,
  assertTransfer,
  eventually,
  inLab,
  inNamespaces,
  json,
  peersUp,
  startAll,
  startIperf,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';
import { assertNoPingLost } from '../support/traffic.js';

const rootTest = needingRoot(test);

const ping = (from, address, ...options) =>
  from.place.run('ping', '-n', '-c1', '-W5', ...options, address);
const detailOf = async (router, name) =>
  (await router.call(statusCommand)).plugins.find((plugin) => plugin.name === name).detail;

rootTest(
  'ping, iperf3 and a file cross a relay on the fast path, over IPv4 and IPv6',
  inLab(async (lab) => {
    const [a, relay, c] = inNamespaces(lab, 3);
    a.cableTo(relay);
    c.dial(relay, `[${lab.cable(c.place, relay.place)[1].ipv6}]`);
    await startAll([a, relay, c]);
    assert.is((await ping(a, c.address)).status, 0);
    assert.is((await ping(c, a.address, '-s', '5000')).status, 0);
    assert.match(await detailOf(a, 'udp'), 'batches, gso, gro');
    assert.match(await detailOf(a, 'tun'), 'tso');

    const { end } = await (await startIperf(a, c, '--bytes=50M')).report;
    assert.ok(end.sum_received.bytes > 40e6);
    await assertTransfer(c, a, 30);
    assert.ok((await relay.call(statsCommand))['switch.forwarded'] > 50_000);
  }),
);

rootTest(
  'the plain paths speak to the fast one, while keys change every second',
  inLab(async (lab) => {
    const [fast, relay, plain] = inNamespaces(lab, 3);
    fast.cableTo(relay);
    plain.cableTo(relay);
    relay.add('node', 'node', { addon: '0' });
    plain.add('node', 'node', { cipher: 'chacha20' });
    plain.add('plugin', 'udp', { offload: '0' });
    plain.add('plugin', 'tun', { offload: '0' });
    for (const router of [fast, relay, plain]) router.add('node', 'node', { rekey_interval: '1' });
    await startAll([fast, relay, plain]);
    await untilReaches(fast, plain);
    if (!IS_QUICKJS) assert.match(await detailOf(relay, 'tun'), 'addon');
    assert.match(await detailOf(plain, 'tun'), '(plain)');

    await assertNoPingLost(fast, plain, 400);
    assert.ok((await fast.call(statsCommand))['session.handshakes'] >= 3);
    await assertTransfer(fast, plain, 5);
    await assertTransfer(plain, fast, 5);
  }),
);

rootTest(
  'the kernel understands Packet Too Big and Destination Unreachable, and no tool sets the device up',
  inLab(async (lab) => {
    const [b] = inNamespaces(lab, 1);
    const a = new LabRouter(lab, lab.addNamespace(), ['env', 'PATH=/nonexistent', ...WEFT]);
    a.cableTo(b);
    await startAll([a, b]);
    assert.is((await ping(a, b.address)).status, 0);
    assert.match((await ping(a, 'fc00::1', '-W20')).stdout, 'Address unreachable');
    // The daemon would put the interface's own MTU back, so a route has to claim a larger one.
    a.place.ip('route', 'add', b.address, 'dev', 'weft0', 'mtu', '1500', 'table', '100');
    a.place.ip('-6', 'rule', 'add', 'priority', '100', 'lookup', '100');
    assert.match(
      (await ping(a, b.address, '-s', '1400', '-M', 'do')).stdout,
      'Packet too big: mtu=1380',
    );
  }),
);

rootTest(
  'a link follows a peer to a new address, and a deleted device comes back',
  inLab(async (lab) => {
    const [mobile, home] = inNamespaces(lab, 2);
    const [{ device, ipv4 }] = mobile.cableTo(home);
    await startAll([mobile, home]);
    await untilReaches(mobile, home);

    const moved = ipv4.replace(/\d+$/, '99');
    mobile.place.ip('address', 'delete', `${ipv4}/24`, 'dev', device);
    mobile.place.ip('address', 'add', `${moved}/24`, 'dev', device);
    await untilReaches(mobile, home);
    assert.is((await peersUp(home))[0].endpoint, `udp://${moved}:7441`);

    home.place.ip('link', 'delete', 'weft0');
    await eventually('the device', async () => (await ping(home, mobile.address)).status === 0);
  }),
);

rootTest(
  'an invitation finds the address that the guest can reach, and a node without privileges still relays',
  inLab(async (lab) => {
    const [a, c] = inNamespaces(lab, 2);
    const unprivileged = [
      'setpriv',
      '--bounding-set=-net_admin,-net_raw',
      '--inh-caps=-all',
      ...WEFT,
    ];
    const relay = new LabRouter(lab, lab.addNamespace(), unprivileged);
    lab.cable(a.place, relay.place);
    lab.cable(c.place, relay.place);
    await startAll([a, relay, c]);
    await eventually(
      'both cables',
      async () => (await json(relay, 'invite')).addresses.length === 4,
    );
    for (const guest of [a, c]) await json(guest, 'join', (await json(relay, 'invite')).invitation);
    assert.match(await detailOf(relay, 'tun'), 'CAP_NET_ADMIN');
    assert.is((await ping(a, c.address)).status, 0);
  }),
);

rootTest(
  'a rate limit on one end holds TCP to it both ways',
  inLab(async (lab) => {
    const [a, b] = inNamespaces(lab, 2);
    a.cableTo(b);
    b.add('password', 'lab', { rate_limit: '8000' });
    await startAll([a, b]);
    await untilReaches(a, b);
    for (const direction of [[], ['--reverse']]) {
      const { end } = await (await startIperf(a, b, '--time=2', ...direction)).report;
      assert.ok(end.sum_received.bytes > 0 && end.sum_received.bits_per_second < 10e6);
    }
  }),
);

test.run();
