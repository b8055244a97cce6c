/** What an exit keeps shut, and what it keeps for its other clients. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  WEB,
  attach,
  household,
  seenAs,
  startServers,
  subnetsOf,
  untilSeenAs,
} from '../support/household.js';
import { inLab, json, startAll } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

needingRoot(test)(
  "a LAN's rule leaves the exit itself shut, negated rules add up, and both hold with no table",
  inLab(async (lab) => {
    const { routers, router, exits, host } = await household(lab);
    const [exit] = exits;
    const office = lab.addNamespace();
    const [printer, gateway] = await attach(lab, office, exit.place);
    await Promise.all([startServers(office), startServers(exit.place)]);
    exit.add('plugin', 'exit', {
      allow: '*',
      policy: [':!25', ':!8080', subnetsOf(printer)[0], `${gateway.ipv4}:8080`],
      max_flows: '200',
    });
    router.add('plugin', 'vpn', { route: '0.0.0.0/0', trust: '*' });
    const checked = await exit.weft('config', 'check');
    assert.match(checked.stdout + checked.stderr, /ports\s+25,8080\s+stay\s+shut/);
    await startAll(routers.slice(0, 3));
    await untilSeenAs(host, WEB[4], exit.wan.ipv4);

    assert.is(await seenAs(host, printer.ipv4), gateway.ipv4);
    assert.match(await seenAs(host, gateway.ipv4, { port: 8080 }), /^2[45]\d\./);
    assert.is(await seenAs(host, gateway.ipv4), 'refused');
    for (const port of [25, 8080]) assert.is(await seenAs(host, WEB[4], { port }), 'refused');

    // Closed connections stay in conntrack, so their pace is limited too.
    const opened = await host.place.output(
      process.execPath,
      '-e',
      `const open = () => new Promise((done) => require('net').connect(80, '${WEB[4]}').end().resume().on('error', () => {}).on('close', (failed) => done(!failed)));
      (async () => { let count = 0; while (count < 1500 && await open()) count++; console.log(count); })();`,
    );
    assert.ok(opened > 500 && opened < 1000, `${opened} connections`);

    // The daemon puts a lost table back, so these packets are counted before they reach any.
    await exit.place.output(
      'nft',
      'table ip count { chain in { type filter hook prerouting priority -300; iifname weft-exit tcp dport 80 tcp flags syn counter; }; }',
    );
    const before = (await json(exit, 'stats'))['exit.dropped_not_allowed'];
    assert.is(await seenAs(host, gateway.ipv4), 'refused');
    assert.match(await exit.place.output('nft', 'list table ip count'), 'packets 0 ');
    assert.ok((await json(exit, 'stats'))['exit.dropped_not_allowed'] > before);

    // The kernel's table keeps the exit shut by itself too.
    await exit.place.output(
      'nft',
      `table ip forge { chain in { type filter hook prerouting priority -300; iifname weft-exit ip daddr set ${gateway.ipv4}; }; chain after { type filter hook input priority 300; iifname weft-exit counter; }; }`,
    );
    await seenAs(host, printer.ipv4, { seconds: 0.3 });
    assert.match(await exit.place.output('nft', 'list table ip forge'), 'packets 0 ');
    await seenAs(host, printer.ipv4, { port: 8080, seconds: 0.3 });
    assert.match(await exit.place.output('nft', 'list table ip forge'), /packets [1-9]/);
  }),
);

test.run();
