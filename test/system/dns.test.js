import { createSocket } from 'node:dgram';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { encode } from 'dns-packet';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Random } from '../../targets/sim/random.ts';
import { freePort } from '../../tools/lab/router.ts';
import {
  WEB,
  assertEchoes,
  household,
  pings,
  seenAs,
  startServers,
  systemState,
  untilSeenAs,
} from '../support/household.js';
import { eventually, inLab, json, onLoopback, startAll, statusOf } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const asRoot = needingRoot(test);
const LONG_TEXTS = Array.from(
  { length: 12 },
  (_, i) => `--txt-record=long.example,${String(i).repeat(120)}`,
);

async function startDnsmasq(lab, place, ...options) {
  const config = join(lab.folder, 'empty');
  writeFileSync(config, '');
  const job = place.start(
    'dnsmasq',
    '--no-daemon',
    `--conf-file=${config}`,
    '--no-resolv',
    '--no-hosts',
    '--log-queries',
    ...options,
  );
  await eventually('dnsmasq', () => job.stderr.includes('started'));
  return job;
}

const startPublicDns = (lab, internet) =>
  startDnsmasq(
    lab,
    internet,
    '--local=/example/',
    `--host-record=four.example,${WEB[4]}`,
    `--host-record=six.example,${WEB[6]}`,
    '--cname=alias.example,six.example',
    ...LONG_TEXTS,
  );

const digger =
  ({ place }, server, port = 53) =>
  async (...query) => {
    const { stdout } = await place.run(
      'dig',
      `@${server}`,
      '-p',
      String(port),
      '+tries=1',
      '+time=6',
      '+noall',
      '+comments',
      '+answer',
      ...query,
    );
    const records = stdout.split('\n').filter((line) => /^[^;\s]/.test(line));
    return (
      records.map((line) => line.split(/\s+/).at(-1)).join(' ') ||
      (/status: (\w+)/.exec(stdout)?.[1] ?? 'silence')
    );
  };

asRoot(
  'names resolve behind dnsmasq, through zones, in reverse and in commands, and the rest by exits',
  inLab(async (lab) => {
    const { internet, routers, router, relay, exits, host } = await household(lab);
    const [office, printer] = exits;
    const publicDns = await startPublicDns(lab, internet);
    router.add('plugin', 'dns', {
      listen: ['127.0.0.1:5335', `${router.wan.ipv4}:5335`],
      allow: '127.0.0.1',
      trust: exits.map(({ id }) => id.publicKey),
      upstream: WEB[4],
    });
    router.add('name', null, { name: 'office', address: office.id.publicKey });
    router.add('name', null, { name: 'nas', address: '192.168.1.5' });
    office.add('name', 'printer', { name: 'printer', address: printer.address, publish: '1' });
    office.add('name', null, { name: 'secret', address: relay.address });
    printer.add('name', null, { name: 'tray', address: '192.168.7.7', publish: '1' });
    for (const exit of exits) {
      exit.add('plugin', 'dns', { exit_allow: router.id.publicKey, upstream: WEB[4] });
    }
    await startAll(routers);
    await startDnsmasq(lab, router.place, '--server=127.0.0.1#5335', '--cache-size=0');
    const dig = digger(host, host.gateway.ipv4);
    const digWeft = digger(router, '127.0.0.1', 5335);
    const until = (expected, ...query) =>
      eventually(
        `${query} to be ${expected}`,
        async () => (await dig(...query)) === expected,
        30_000,
      );

    await until(printer.address, 'printer.office.weft', 'AAAA');
    await until('192.168.7.7', 'tray.printer.office.weft');
    assert.is(await digWeft('+tcp', 'Printer.OFFICE.weft', 'AAAA'), printer.address);
    assert.is(await dig(`printer.${office.id.publicKey}.weft`, 'AAAA'), printer.address);
    assert.is(await dig('nas.weft'), '192.168.1.5');
    assert.is(await dig('office.weft', 'A'), 'NOERROR');
    assert.is(await dig('secret.office.weft', 'AAAA'), 'NXDOMAIN');
    assert.is(await dig('-x', office.address), 'office.weft.');
    assert.is(await dig('-x', printer.address), 'printer.office.weft.');
    assert.is(await dig('-x', relay.address), 'NXDOMAIN');
    assert.is(
      (await json(router, 'ping', 'printer.office', '--count', '1')).address,
      printer.address,
    );
    assert.is((await json(router, 'trace', 'office.weft')).hops.at(-1), office.address);
    assert.match((await router.weft('ping', 'nobody.weft')).stderr, 'was not found');
    assert.is(await digger(relay, router.wan.ipv4, 5335)('+time=1', 'nas.weft'), 'silence');
    assert.is(await digger(relay, router.wan.ipv4, 5335)('+tcp', 'nas.weft'), 'silence');

    await until(WEB[4], 'four.example');
    assert.is(await dig('none.example'), 'NXDOMAIN');
    assert.is((await digWeft('long.example', 'TXT')).split(' ').length, LONG_TEXTS.length);
    await printer.daemon.stop('SIGKILL');
    for (let i = 0; i < 8; i++) assert.is(await digWeft('four.example'), WEB[4]);
    await office.daemon.stop();
    assert.is(await digWeft('four.example'), 'SERVFAIL');
    assert.not.match(publicDns.stderr, `from ${router.wan.ipv4}`);
    assert.not.match(publicDns.stderr, /\.weft|ip6\.arpa/);
  }),
);

asRoot(
  'an IPv4 client reaches a node and an IPv6-only host, and an IPv6 client an IPv4-only one',
  inLab(async (lab) => {
    const { internet, router, relay, host } = await household(lab);
    await startPublicDns(lab, internet);
    router.add('plugin', 'dns', {
      listen: `${host.gateway.ipv4}:53`,
      allow: [host.plug.ipv4, host.plug.ipv6],
      upstream: WEB[4],
      translate: ['ipv4', 'ipv6'],
    });
    router.add('name', null, { name: 'relay', address: relay.address });
    const before = await systemState(router);
    await startAll([router, relay]);
    await startServers(relay.place, relay.address);
    const dig = digger(host, host.gateway.ipv4);
    assert.is(await dig('four.example'), WEB[4]);
    assert.is(await dig('six.example', 'AAAA'), WEB[6]);

    const cases = [
      [await dig('relay.weft'), /^198\.19\./, router.address],
      [await dig('six.example'), /^198\.19\./, router.wan.ipv6],
      [await dig('four.example', 'AAAA'), /^64:ff9b:1:7765::c633:6407$/, router.wan.ipv4],
    ];
    for (const [standIn, form, seen] of cases) {
      assert.match(standIn, form);
      await untilSeenAs(host, standIn, seen, { bytes: 500_000 });
      await assertEchoes(host, standIn, seen, 1200);
      assert.ok(await pings(host, standIn));
    }
    assert.is(await dig('alias.example'), `six.example. ${cases[1][0]}`);
    assert.is(await dig('-x', cases[0][0]), 'relay.weft.');

    await internet.output(
      'nft',
      'table inet wall { chain in { type filter hook input priority 0; tcp dport 25 reject; }; }',
    );
    for (const [standIn] of cases.slice(1)) {
      assert.is(await seenAs(host, standIn, { port: 25 }), 'refused', 'ICMP is translated too');
    }
    await router.daemon.stop();
    assert.is(await systemState(router), before);
  }),
);

test(
  'no query stops the server, and a changed zone replaces the old after a restart',
  inLab(async (lab) => {
    const [owner, asker] = await onLoopback(lab, 2);
    asker.dial(owner);
    owner.add('plugin', 'dns', { listen: '127.0.0.1:0' });
    owner.add('name', 'nas', { name: 'nas', address: '192.0.2.1', publish: '1' });
    const client = createSocket('udp4');
    const port = await freePort();
    asker.add('plugin', 'dns', { listen: `127.0.0.1:${port}` });
    await startAll([owner, asker]);
    const untilResolves = (label, expected) =>
      eventually(
        label,
        async () => {
          // A restart empties its cache.
          asker.add('name', null, { name: `n${restarts++}`, address: owner.address });
          await json(asker, 'reload');
          return (await json(asker, 'resolve', `${label}.n0`))[0]?.address === expected;
        },
        30_000,
      );
    let restarts = 0;
    await untilResolves('nas', '192.0.2.1');
    await owner.daemon.stop();
    owner.add('name', 'nas', { name: 'disk' });
    await owner.start();
    await untilResolves('disk', '192.0.2.1');
    assert.equal(await json(asker, 'resolve', 'nas.n0'), []);

    const random = new Random(5);
    const below = (limit) => Math.floor(random.next() * limit);
    const names = ['disk.n0.weft', 'a.k.weft', '1.2.0.192.in-addr.arpa', 'example.org'];
    const query = (id, name) =>
      encode({ id, questions: [{ type: 'A', name }], additionals: [{ type: 'OPT', name: '.' }] });
    const answered = new Set();
    client.on('message', (reply) => answered.add(reply.readUInt16BE()));
    try {
      for (let round = 1; round <= 60; round++) {
        for (let i = 0; i < 50; i++) {
          const bytes = query(0, names[below(names.length)]);
          for (let n = 1 + below(3); n > 0; n--) {
            bytes[2 + below(bytes.length - 2)] = [46, 192, below(256)][below(3)];
          }
          client.send(
            bytes.subarray(0, below(8) ? bytes.length : below(bytes.length)),
            port,
            '127.0.0.1',
          );
        }
        client.send(query(round, names[0]), port, '127.0.0.1');
        await eventually('an answer', () => answered.has(round));
      }
    } finally {
      client.close();
    }
    assert.is((await statusOf(asker, 'dns')).failures, 0, asker.daemon.stderr);
  }),
);

test.run();
