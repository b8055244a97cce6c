/** The kernel by itself: no network, no config file and no key. */
import * as v from 'valibot';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { defineCommand } from '../../core/kernel/command.ts';
import { Kernel } from '../../core/kernel/kernel.ts';
import { defineManifest, definePlugin } from '../../core/kernel/manifest.ts';

const COUNT = { version: 1, schema: v.number() };
const countCommand = defineCommand({ name: 'count', summary: '', args: {}, show: String });

function bareKernel() {
  const files = new Map();
  const timers = new Set();
  const platform = {
    now: () => 0,
    setTimer(_delayMs, callback) {
      timers.add(callback);
      return () => timers.delete(callback);
    },
    storage: { read: (name) => files.get(name), write: (name, bytes) => files.set(name, bytes) },
  };
  const kernel = new Kernel(platform, { now: platform.now, random: () => 0 });
  const apply = (plugins, options = {}) =>
    kernel.apply(
      plugins.map(({ manifest }) => ({ name: manifest.name, options, sections: {} })),
      plugins,
    );
  const passTime = async () => {
    for (const callback of [...timers]) if (timers.delete(callback)) callback();
    await new Promise(setImmediate);
  };
  return { kernel, apply, passTime, timers };
}

const plugin = (manifest, ...stages) =>
  definePlugin(defineManifest({ api: 1, summary: '', ...manifest }), ...stages);

test('it serves commands, services, state and a capability that was registered with it', async () => {
  const { kernel, apply, timers } = bareKernel();
  const lit = [];
  kernel.register('lamp', ({ name, scope }) => ({
    light() {
      lit.push(name);
      scope.defer(() => lit.pop());
    },
  }));
  const counter = plugin(
    { name: 'counter', provides: ['count'], capabilities: ['state'] },
    (context) => {
      const starts = (context.use('state').load(COUNT) ?? 0) + 1;
      context.use('state').save(COUNT, starts);
      context.provide('count', () => starts);
    },
  );
  const display = plugin(
    { name: 'display', requires: ['count'], capabilities: ['lamp'], commands: [countCommand] },
    (context) => {
      context.use('lamp').light();
      context.handle(countCommand, () => context.use('count'));
    },
  );
  const count = () => kernel.run('count', new Map(), { scope: kernel.scope });

  await apply([counter, display]);
  assert.equal([await count(), lit], [1, ['display']]);
  await apply([counter, display], { changed: true });
  assert.equal([await count(), lit], [2, ['display']]);
  kernel.stop();
  assert.equal([lit, timers.size], [[], 0]);
});

test('a plugin that needs a capability which nobody registered fails alone', async () => {
  const { kernel, apply } = bareKernel();
  const needy = plugin({ name: 'needy', capabilities: ['mesh'] }, (context) => context.use('mesh'));
  await apply([needy, plugin({ name: 'modest' }, () => {})]);
  assert.equal(
    kernel.supervisor.status().map(({ state, detail }) => [state, detail]),
    [
      ['failed', 'this kernel has no capability "mesh"'],
      ['running', ''],
    ],
  );
});

test('a guard comes before every start, outlasts failures, and is replaced with no gap', async () => {
  const { kernel, apply, passTime } = bareKernel();
  const events = [];
  const first = plugin({ name: 'first' }, () => void events.push('first starts'));
  const guarded = plugin(
    { name: 'guarded' },
    (_context, guard) => {
      events.push(`fails behind ${guard}`);
      throw new Error('broken');
    },
    ({ options, scope }) => {
      events.push(`guard ${options.level}`);
      scope.defer(() => events.push(`end of ${options.level}`));
      return options.level;
    },
  );

  await apply([first, guarded], { level: 1 });
  await passTime();
  assert.equal(events.splice(0), ['guard 1', 'first starts', 'fails behind 1', 'fails behind 1']);
  await apply([guarded], { level: 2 });
  kernel.stop();
  assert.equal(events, ['guard 2', 'end of 1', 'fails behind 2', 'end of 2']);
});

test.run();
