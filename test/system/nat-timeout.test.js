/** A leaf behind nftables' masquerade, whose connection tracker forgets early. */
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { pingCommand } from '../../core/index.ts';
import { Internet } from '../../tools/lab/internet.ts';
import { eventually, inLab, inNamespaces, pathsOf, startAll } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

/** Shorter than the first keepalive interval, so that the leaf has to learn. */
const TIMEOUT_S = 10;

needingRoot(test)(
  'a leaf learns that its NAT forgets after 10 s, and can then be reached when idle',
  inLab(async (lab) => {
    const internet = await Internet.create(lab);
    const [leaf, hub] = inNamespaces(lab, 2);
    const { ipv4 } = internet.attach(hub.place);
    const { place } = await internet.attachBehindNat(leaf.place, '');
    for (const name of ['timeout', 'timeout_stream']) {
      const setting = `/proc/sys/net/netfilter/nf_conntrack_udp_${name}`;
      await place.output('sh', '-c', `echo ${TIMEOUT_S} >${setting}`);
    }
    // A home router drops what nobody asked for.
    const chain = 'chain in { type filter hook input priority 0; meta l4proto udp drop; }';
    await place.output('nft', `table ip closed { ${chain}; }`);
    leaf.add('plugin', 'routing', { leaf: '1' });
    leaf.dial(hub, ipv4);
    await startAll([hub, leaf]);

    const hasLearnt = async () => (await pathsOf(leaf))[0].keepaliveMs < TIMEOUT_S * 1000;
    await eventually('the leaf to learn', hasLearnt, 120_000);
    // The silence is what is tested.
    await sleep((TIMEOUT_S + 2) * 1000);
    const ping = await hub.call(pingCommand, { address: leaf.address, count: 1, timeout: 2 });
    assert.is(ping.received, 1);
  }),
);

test.run();
