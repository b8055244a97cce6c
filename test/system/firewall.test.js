import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { LabRouter } from '../../tools/lab/router.ts';
import { assertEchoes, seenAs, startServers, untilSeenAs } from '../support/household.js';
import { WEFT, inLab, inNamespaces, json, startAll, statusOf, untilPings } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const asRoot = needingRoot(test);

asRoot(
  'the mesh may ping and answer, and comes in only by a rule for its key or name',
  inLab(async (lab) => {
    const [guarded, friend, named] = inNamespaces(lab, 3);
    const [wire] = guarded.cableTo(friend);
    named.cableTo(friend);
    guarded.add('rule', 'open', { enabled: '0' });
    await startAll([guarded, friend, named]);
    await Promise.all([startServers(guarded.place), startServers(friend.place, friend.address)]);
    await untilPings(named, guarded);
    assert.is(await seenAs(friend, guarded.address), 'refused');
    assert.is(await seenAs(guarded, friend.address), guarded.address);
    await assertEchoes(guarded, friend.address, guarded.address, 3000);
    assert.not.equal(
      await seenAs(friend, wire.ipv4),
      'refused',
      'other interfaces are not its affair',
    );

    guarded.add('rule', null, {
      from: friend.id.publicKey,
      protocol: 'tcp',
      port: ['70-90', '80'],
    });
    guarded.add('rule', null, { from: ['pal.weft', 'nobody.weft'], port: '8080' });
    guarded.add('name', null, { name: 'pal', address: named.id.publicKey });
    await json(guarded, 'reload');
    await untilSeenAs(named, guarded.address, named.address, { port: 8080 });
    assert.is(await seenAs(friend, guarded.address), friend.address);
    assert.is(await seenAs(friend, guarded.address, { port: 8080 }), 'refused');
    assert.is(await seenAs(named, guarded.address), 'refused');
    assert.match((await statusOf(guarded, 'firewall')).detail, '"nobody.weft" was not found');

    // As OpenWrt's zone does: all is rejected but what carries the mark.
    const zone = 'iifname weft0 meta mark & 0x4000000 == 0 tcp flags syn reject';
    await guarded.place.output(
      'nft',
      `table inet fw4 { chain input { type filter hook input priority 0; ${zone}; }; }`,
    );
    assert.is(await seenAs(friend, guarded.address), friend.address);
    await guarded.place.output('nft', 'delete table inet fw4');

    guarded.add('plugin', 'firewall', { enabled: '0' });
    await json(guarded, 'reload');
    assert.is(await guarded.place.output('nft', 'list ruleset'), '');
    assert.is(await seenAs(named, guarded.address), named.address);
  }),
);

asRoot(
  'with no rules installed, the node says so and stays closed',
  inLab(async (lab) => {
    const tools = join(lab.folder, 'bin');
    mkdirSync(tools);
    writeFileSync(
      join(tools, 'nft'),
      '#!/bin/sh\necho "Error: Operation not supported" >&2; exit 1\n',
      { mode: 0o755 },
    );
    const broken = new LabRouter(lab, lab.addNamespace(), ['env', `PATH=${tools}`, ...WEFT]);
    const [other] = inNamespaces(lab, 1);
    broken.cableTo(other);
    await startAll([broken, other]);
    await Promise.all([broken, other].map(({ place }) => startServers(place)));
    await untilPings(other, broken);

    const { state, detail } = await statusOf(broken, 'firewall');
    assert.equal(
      [state, /stays closed: "nft" failed: Operation not/.test(detail)],
      ['failed', true],
      detail,
    );
    assert.is(await seenAs(other, broken.address, { seconds: 0.5 }), 'curl failed with 28');
    assert.is(await seenAs(broken, other.address), broken.address);
  }),
);

test.run();
