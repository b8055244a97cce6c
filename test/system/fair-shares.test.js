/** One party's costly requests leave a real daemon serving everyone else. */
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  Contact,
  WeftNode,
  checkConfig,
  generateSecret,
  parseUci,
  pingCommand,
  statsCommand,
} from '../../core/index.ts';
import { announceCommand, announcementsCommand } from '../../plugins/regex/manifest.ts';
import { GROUP_TAG_BYTES, pushTopic } from '../../plugins/sampling/wire.ts';
import { nodePlatform } from '../../targets/node/platform.ts';
import { reloadCommand } from '../../tools/weft/daemon/commands.ts';
import { installedDrivers } from '../../tools/weft/engines/drivers.ts';
import { MANIFESTS, PLUGINS } from '../../tools/weft/bundle/plugins.ts';
import { section } from '../../tools/sim/sim-node.ts';
import {
  eventually,
  inLab,
  json,
  onLoopback,
  startAll,
  statusOf,
  untilReaches,
} from '../support/lab.js';
import { installProbe } from '../support/probe-plugin.js';

const costly = (prefix) => `${prefix}(a|b)*a(a|b){10}`;

test(
  'a relay keeps relaying while it compiles the patterns of a plugin, a command and a reload',
  inLab(async (lab) => {
    const [a, relay, c] = await onLoopback(lab, 3);
    [a, c].forEach((router) => router.dial(relay));
    await startAll([a, relay, c]);
    await untilReaches(a, c);
    const probe = await installProbe(lab, relay, ['regex'], {
      costly: (weft) => void weft.regex.announce('(a|b)*a(a|b){10}'),
      excessive: (weft) => void weft.regex.announce('(a|b)*a(a|b){11}'),
    });
    const listed = () => relay.call(announcementsCommand);

    // Counting pings, unlike timing them, gives the same verdict on a busy machine.
    const assertRelaysDuring = async (what, work) => {
      let [isDone, pings] = [false, 0];
      const done = work.finally(() => (isDone = true));
      while (!isDone) {
        pings += (await a.call(pingCommand, { address: c.address, count: 1 })).received;
      }
      await done;
      assert.ok(pings >= 10, `${pings} pings passed during ${what}`);
    };
    const compiled = async () => {
      while (!(await listed())[0]?.states);
    };
    await probe('costly');
    await assertRelaysDuring('the plugin', compiled());
    await assertRelaysDuring('the command', relay.call(announceCommand, { pattern: costly('x') }));
    relay.add('announce', null, { pattern: costly('y') });
    await assertRelaysDuring('the reload', relay.call(reloadCommand));

    const isPublished = async () => (await listed()).filter((one) => one.published).length === 3;
    await eventually('the blocks', isPublished, 30_000);
    assert.equal(await json(c, 'search', `ya${'b'.repeat(10)}`), [{ address: relay.address }]);

    const refused = await relay.weft('announce', '(a|b)*a(a|b){11}');
    assert.equal([refused.status, /loop of states/.test(refused.stderr)], [2, true]);
    await probe('excessive');
    await eventually('the refusal', () =>
      /probe: failed.*loop of states/.test(relay.daemon.stderr),
    );
    assert.equal((await statusOf(relay, 'regex')).problems, []);
  }),
);

/** A member in this process, which runs no sampling and sends what the test says. */
async function startMember(lab, hub) {
  const peer = { address: `udp://127.0.0.1:${hub.port}`, public_key: hub.id.publicKey };
  const sections = [
    section('peer', null, { ...peer, password: hub.password }),
    section('plugin', 'udp', { listen: ['127.0.0.1:0'] }),
    ...['tun', 'dht', 'regex'].map((name) => section('plugin', name, { enabled: '0' })),
  ];
  const platform = nodePlatform(undefined, join(lab.folder, 'members'), installedDrivers());
  const node = new WeftNode({ platform, secret: generateSecret(platform), plugins: PLUGINS });
  await node.apply(checkConfig(parseUci(sections.join('\n')), MANIFESTS, platform.crypto).config);
  const contact = new Contact(node.id, node.runtime.protocol).toBytes();
  const body = { group: new Uint8Array(GROUP_TAG_BYTES), contact };
  const push = () => node.messages.client.request(node.runtime.scope, hub.address, pushTopic, body);
  return { push, stop: () => node.runtime.scope.close() };
}

test(
  'a member that floods pushes is ignored, and no round is lost to it',
  inLab(async (lab) => {
    const [victim] = await onLoopback(lab, 1);
    victim.add('plugin', 'sampling', {});
    await victim.start();
    const flooder = await startMember(lab, victim);
    try {
      const counters = () => victim.call(statsCommand);
      await eventually('a push', async () => (await flooder.push()) === null);
      await Promise.all(Array.from({ length: 200 }, flooder.push));
      const { 'sampling.rounds': before = 0 } = await counters();
      await json(victim, 'sample', '1');
      const after = await counters();
      assert.ok(after['sampling.rounds'] > before);
      assert.is(after['sampling.rounds_flooded'] ?? 0, 0);
      assert.ok(after['sampling.pushes_from_flooders'] > 100);
    } finally {
      flooder.stop();
    }
  }),
);

test.run();
