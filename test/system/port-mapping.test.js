/** A mapping's life, at miniupnpd and at gateways with quirks. All traffic stays in namespaces. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { natCommand } from '../../plugins/nat/manifest.ts';
import { cached, needingCached } from '../support/firmware.js';
import { ROOT, eventually, inLab, inNamespaces, json, statusOf } from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

const rootTest = needingRoot(test);

/** A node, and the namespace of its default gateway. */
function home(lab, map_port) {
  const [node] = inNamespaces(lab, 1);
  const place = lab.addNamespace();
  const [own, lan] = lab.cable(node.place, place);
  node.place.ip('route', 'add', 'default', 'via', lan.ipv4);
  node.add('plugin', 'nat', { map_port });
  return { node, place, own, lan };
}

async function startMock({ place, lan }, quirks) {
  const script = `${ROOT}test/support/mock-gateway.js`;
  const job = place.start(process.execPath, script, lan.ipv4, JSON.stringify(quirks));
  await eventually('the gateway', () => job.stdout);
  return () => JSON.parse(job.stdout.trim().split('\n').at(-1));
}

const untilMapped = (node) =>
  eventually('the mapping', async () => (await node.call(natCommand)).mapped).catch(() =>
    assert.unreachable(node.daemon.stderr),
  );

const untilProblem = (node, text) =>
  eventually(text, async () =>
    (await statusOf(node, 'nat')).problems.some(({ detail }) => detail.includes(text)),
  );

for (const method of ['pcp', 'pmp', 'upnp']) {
  needingCached(test, 'miniupnpd')(
    `by ${method}, miniupnpd's mapping follows the port, and is deleted on stop`,
    inLab(async (lab) => {
      const { node, place, own, lan } = home(lab, method);
      const [wan] = lab.cable(place, lab.addNamespace());
      await place.output(
        'nft',
        'table inet upnp { chain forwards {}; chain dnats {}; chain snats {}; }',
      );
      const config = join(lab.folder, 'miniupnpd.conf');
      // miniupnpd serves no gateway whose address is private. This one is only told, and never sent to.
      const settings = `ext_ifname=${wan.device} listening_ip=${lan.device} ext_ip=11.22.33.44
        secure_mode=yes enable_natpmp=yes enable_upnp=yes upnp_table_name=upnp upnp_nat_table_name=upnp
        upnp_forward_chain=forwards upnp_nat_chain=dnats upnp_nat_postrouting_chain=snats`;
      writeFileSync(config, `${settings.split(/\s+/).join('\n')}\n`);
      const program = cached('miniupnpd/usr/sbin/miniupnpd');
      const start = () => place.start(program, '-d', '-f', config, '-P', `${config}.pid`);
      const forwards = async () => {
        const rules = await place.output('nft', 'list chain inet upnp dnats');
        return [...rules.matchAll(/dnat ip to (\S+)/g)].map((match) => match[1]).join();
      };
      const untilForwards = (to) => eventually(`"${to}"`, async () => (await forwards()) === to);

      const server = start();
      await eventually('miniupnpd', async () => /:5351/.test(await place.output('ss', '-Hlnu')));
      await node.start();
      assert.is(await untilMapped(node), '11.22.33.44:7441');
      assert.match(node.daemon.stderr, `by ${method}`);
      assert.is(await forwards(), `${own.ipv4}:7441`);

      if (method === 'pcp') {
        await server.stop('SIGKILL');
        await place.output('nft', 'flush table inet upnp');
        start();
        await untilForwards(`${own.ipv4}:7441`);
      }
      node.add('plugin', 'udp', { listen: `${own.ipv4}:7500` });
      await json(node, 'reload');
      await untilForwards(`${own.ipv4}:7500`);
      await eventually('the port', async () => (await untilMapped(node)) === '11.22.33.44:7500');
      await node.daemon.stop();
      await untilForwards('');
    }),
  );
}

rootTest(
  'UPnP passes over idle services and taken ports, and deletes a permanent lease, also after a crash',
  inLab(async (lab) => {
    const site = home(lab, 'upnp');
    const { node, own } = site;
    const table = await startMock(site, { speaks: 'upnp' });
    for (const signal of ['SIGKILL', 'SIGTERM']) {
      await node.start();
      assert.is(await untilMapped(node), '198.51.100.1:7442');
      await eventually('one mapping', () => table().mappings.length === 1);
      assert.equal(table().mappings, [{ port: 7442, client: own.ipv4, seconds: 0 }]);
      await node.daemon.stop(signal);
    }
    await eventually('the deletion', () => table().mappings.length === 0);
  }),
);

rootTest(
  'PCP finds its source address and keeps its nonce over a crash, and falls back to NAT-PMP',
  inLab(async (lab) => {
    const [strict, old] = [home(lab, 'pcp'), home(lab, 'pcp')];
    const decoy = strict.lan.ipv4.replace(/\d+$/, '3');
    strict.node.place.ip('address', 'add', decoy, 'dev', 'lo');
    await startMock(strict, { speaks: 'pcp' });
    const table = await startMock(old, { speaks: 'pmp', lifetime: 4 });
    await old.node.start();
    for (let run = 0; run < 2; run++) {
      await strict.node.start();
      assert.is(await untilMapped(strict.node), '198.51.100.1:50000');
      await strict.node.daemon.stop('SIGKILL');
    }
    assert.is(await untilMapped(old.node), '198.51.100.1:50000');
    await eventually('a renewal of the short lease', () => table().grants > 1, 8000);
  }),
);

rootTest(
  'no outside address, or one behind another NAT, is a problem and no mapped port',
  inLab(async (lab) => {
    const cases = [
      ['upnp', '0.0.0.0', 'has no outside address'],
      ['pmp', '0.0.0.0', 'has no outside address'],
      ['pcp', '100.64.0.5', '100.64.0.5:50000, which is not public'],
    ];
    for (const [speaks, outside, problem] of cases) {
      const site = home(lab, speaks);
      await startMock(site, { speaks, outside });
      await site.node.start();
      await untilProblem(site.node, problem);
      const { mapped, mappingError } = await site.node.call(natCommand);
      assert.is(mapped, null);
      assert.match(mappingError, problem);
      await site.node.daemon.stop();
    }
  }),
);

test.run();
