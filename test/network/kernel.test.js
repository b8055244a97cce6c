import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { defineCommand, definePlugin, option, statusCommand, types } from '../../core/index.ts';
import { PLUGINS } from '../../tools/weft/bundle/plugins.ts';
import { Net, hopsOf, isLinked, logOf, reaches, rejection, section } from '../support/net.js';

/** A plugin that notes its starts and stops in `events`. */
function plugin(events, name, manifest = {}, start = () => {}) {
  return definePlugin(
    { name, api: 1, summary: '', runsByDefault: true, ...manifest },
    (context) => {
      events.push(`+${name}`);
      context.scope.defer(() => events.push(`-${name}`));
      for (const service of manifest.provides ?? []) {
        context.provide(service, () => ({ from: name }));
      }
      return start(context);
    },
  );
}

function nodeWith(...plugins) {
  const net = new Net(1);
  const [node] = net.nodes;
  node.options = { plugins };
  return { net, node };
}

const statusOf = async (node, name) =>
  (await node.run(statusCommand)).plugins.find((one) => one.name === name);

test('plugins start after what they require, get its service, and stop before it', async () => {
  const events = [];
  const { net, node } = nodeWith(
    plugin(
      events,
      'top',
      { requires: ['b'] },
      (context) => void events.push(context.use('b').from),
    ),
    plugin(events, 'middle', { requires: ['a'], provides: ['b'] }),
    plugin(events, 'base', { provides: ['a'] }),
  );
  await net.boot();
  node.crash();
  assert.equal(events, ['+base', '+middle', '+top', 'middle', '-top', '-middle', '-base']);
});

test('a missing dependency, a cycle, a rival provider and a newer API are named', async () => {
  const problemWith = async (...manifests) => {
    const { node } = nodeWith(...manifests.map((manifest, i) => plugin([], `p${i}`, manifest)));
    return (await rejection(node.boot())).message;
  };
  assert.match(
    await problemWith({ requires: ['a'] }),
    '"p0" requires "a". No plugin in this build',
  );
  assert.match(
    await problemWith({ requires: ['a'] }, { provides: ['a'], runsByDefault: false }),
    'Enable plugin "p1"',
  );
  assert.match(
    await problemWith({ requires: ['a'], provides: ['b'] }, { requires: ['b'], provides: ['a'] }),
    'p0 -> p1 -> p0',
  );
  assert.match(await problemWith({ provides: ['a'] }, { provides: ['a'] }), 'and so does "p0"');
  assert.match(await problemWith({ api: 99 }), 'needs plugin API 99');
});

test('a plugin that keeps failing is tried again with doubling waits', async () => {
  const starts = [];
  const { net, node } = nodeWith(
    plugin([], 'bad', {}, (context) => {
      if (starts.push(context.now()) <= 4) throw new Error('no luck');
    }),
  );
  await net.boot(100);
  assert.equal(await statusOf(node, 'bad'), {
    name: 'bad',
    state: 'failed',
    failures: 1,
    detail: 'no luck',
    problems: [],
  });
  await net.advance(5000);
  assert.equal(starts, [0, 250, 750, 1750, 3750]);
  assert.is((await statusOf(node, 'bad')).state, 'running');
  assert.is(logOf(node).match(/no luck/g).length, 1);
});

test('an error in a timer restarts the plugin and its users, and nobody else', async () => {
  const events = [];
  let ticks = 0;
  const { net } = nodeWith(
    plugin(events, 'base', { provides: ['a'] }, ({ scope }) => {
      if (events.length > 3) return;
      scope.every(10, () => ticks++);
      scope.after(55, () => assert.unreachable('planned'));
    }),
    plugin(events, 'user', { requires: ['a'] }),
    plugin(events, 'other'),
  );
  await net.boot();
  assert.equal(events, ['+base', '+user', '+other', '-user', '-base', '+base', '+user']);
  assert.is(ticks, 5);
});

test('a plugin that hangs at its start fails, and the rest start', async () => {
  const { net, node } = nodeWith(
    plugin([], 'stuck', {}, () => new Promise(() => {})),
    plugin([], 'next'),
  );
  await net.world.clock.wait(node.boot());
  assert.match((await statusOf(node, 'stuck')).detail, 'not ready within 10 s');
  assert.is((await statusOf(node, 'next')).state, 'running');
});

test('a plugin gets only what its manifest declares', async () => {
  const { net, node } = nodeWith(
    plugin([], 'greedy', {}, (context) => void context.use('network')),
  );
  await net.boot(10);
  assert.match((await statusOf(node, 'greedy')).detail, 'does not declare using "network"');
});

test('sockets and commands end with their plugin', async () => {
  const hello = defineCommand({ name: 'hello', summary: '', args: {}, show: String });
  const listen = (context) =>
    context.use('network').openUdp({ host: '0.0.0.0', port: 5, onPackets() {} });
  const { net, node } = nodeWith(
    plugin([], 'first', { capabilities: ['network'], commands: [hello] }, async (context) => {
      context.handle(hello, () => 'hi');
      await listen(context);
    }),
    plugin([], 'second', { capabilities: ['network'] }, listen),
  );
  await net.boot(10);
  assert.is(await node.run(hello), 'hi');
  assert.match((await statusOf(node, 'second')).detail, 'in use');

  node.sections.push(section('plugin', 'first', { enabled: '0' }));
  await node.reload();
  await net.advance(1000);
  assert.is((await statusOf(node, 'second')).state, 'running');
  assert.match(
    (await rejection(node.run(hello))).message,
    /needs plugin "first".*plugin enable first/,
  );
});

test('a reload touches only the plugins whose settings changed', async () => {
  const events = [];
  const options = { size: option(types.integer(1, 9), '1', '') };
  const { net, node } = nodeWith(
    plugin(events, 'same', { options }),
    plugin(events, 'restarted', { options }),
    plugin(events, 'live', { options }, (context) =>
      context.onReconfigure((next) => void events.push(next.options.size)),
    ),
  );
  await net.boot(10);
  events.length = 0;
  node.sections = Object.entries({ same: '01', restarted: '2', live: '3' }).map(([name, size]) =>
    section('plugin', name, { size }),
  );
  assert.equal(await node.reload(), ['restarted', 'live']);
  assert.equal(events, [3, '-restarted', '+restarted']);
});

test('a reload that adds a socket, renames the device and restarts routing drops no link', async () => {
  const net = await Net.line(3).boot();
  const [a, relay, c] = net.nodes;
  relay.sections.push(
    section('plugin', 'udp', { listen: ['0.0.0.0:7441', '0.0.0.0:9000'] }),
    section('plugin', 'tun', { device: 'mesh1' }),
    section('plugin', 'routing', { enabled: '0' }),
  );
  await relay.reload();
  relay.sections.pop();
  await relay.reload();
  await net.advance(10_000);
  assert.is(relay.host.tun.options.name, 'mesh1');
  assert.equal(
    net.nodes.map((node) => node.counter('link.downs')),
    [0, 0, 0],
  );
  assert.ok((await reaches(a, c)) && (await reaches(relay, a)));
});

test('another plugin can route in place of the routing plugin', async () => {
  const net = Net.line(3);
  const [a, relay, c] = net.nodes;
  const fixed = plugin([], 'fixed', { provides: ['router'], capabilities: ['mesh'] }, (context) => {
    const onward = relay.node.links.to.bind(relay.node.links);
    context.use('mesh').setRouter({
      route: () => [
        { port: 0, node: relay.id, cost: 7 },
        { port: onward(c.address).port, node: c.id, cost: 7 },
      ],
      onBrokenHop() {},
      onDeadRoute() {},
    });
  });
  a.options = { plugins: [...PLUGINS, fixed] };
  for (const node of net.nodes) node.sections.push(section('plugin', 'routing', { enabled: '0' }));
  for (const node of [relay, c, a]) await node.boot();
  await net.timeUntil(() => isLinked(a, relay) && isLinked(relay, c));
  assert.ok(await reaches(a, c));
  assert.equal(hopsOf(a, c), [relay.address, c.address]);
});

test.run();
