/** Third-party plugins, built and installed by the commands, on real daemons. */
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { pingCommand, traceCommand } from '../../core/index.ts';
import { LabRouter } from '../../tools/lab/router.ts';
import { reloadCommand } from '../../tools/weft/daemon/commands.ts';
import { CAPABILITIES } from '../../tools/weft/sandbox/declaration.ts';
import {
  NODE_WEFT,
  ROOT,
  WEFT,
  eventually,
  inLab,
  json,
  onLoopback,
  onNode,
  onQuickJs,
  startAll,
  statusOf,
  untilReaches,
} from '../support/lab.js';

const weft = (lab, ...args) => lab.loopback.output(...NODE_WEFT, ...args);

async function chain(lab, count, configure = () => {}) {
  const routers = await onLoopback(lab, count);
  routers.slice(1).forEach((router, i) => router.dial(routers[i]));
  configure(...routers);
  await startAll(routers);
  await untilReaches(routers[0], routers.at(-1));
  return routers;
}

/** A package whose command `probe run NAME` runs one of the functions in `cases`. */
async function build(lab, cases, { capabilities = CAPABILITIES, flags = [] } = {}) {
  const folder = join(lab.folder, 'probe');
  const text = { type: 'text', help: '' };
  const commands = { run: { summary: '', args: { name: { ...text, required: true }, to: text } } };
  const manifest = {
    name: 'probe',
    api: 1,
    summary: '',
    capabilities,
    options: { note: text },
    commands,
  };
  const source = Object.entries(cases).map(([name, run]) => `${name}: ${run}`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'manifest.json'), JSON.stringify(manifest));
  writeFileSync(
    join(folder, 'index.ts'),
    `const __name = (f) => f; const cases = { ${source.join()} };
    export default (weft) => weft.handle('run', ({ name, to }) => cases[name](weft, to));`,
  );
  await weft(lab, 'plugin', 'build', folder, '--out', `${folder}.weft`, ...flags);
  return `${folder}.weft`;
}

const install = (router, file, ...flags) =>
  json(router, 'plugin', 'install', file, '--grant', 'all', ...flags);
const run = (router, name, to = '') => router.call({ name: 'probe run' }, { name, to });
const untilState = (router, state) =>
  eventually(state, async () => {
    const status = await statusOf(router, 'probe');
    return status.state === state && status;
  });

test(
  "the tutorial's plugin passes its test and its types, and runs until it is removed",
  inLab(async (lab) => {
    const [node] = await chain(lab, 1);
    const folder = join(lab.folder, 'hello');
    await weft(lab, 'plugin', 'new', folder);
    await lab.loopback.output(join(ROOT, 'node_modules/.bin/tsc'), '--project', folder);
    assert.match(await weft(lab, 'plugin', 'test', folder), 'Steps passed: 1');
    await weft(lab, 'plugin', 'build', folder, '--out', `${folder}.weft`);
    assert.match(
      (await node.weft('plugin', 'install', `${folder}.weft`)).stdout,
      'also asks for log, messages',
    );
    await eventually('a refusal', async () =>
      /"messages" is not granted/.test((await statusOf(node, 'hello')).detail),
    );
    await install(node, `${folder}.weft`);
    assert.is(await json(node, 'hello', 'greet'), `Hello, ${node.address}!`);

    const wrong = await node.weft('plugin', 'install', `${folder}.weft`, '--set', 'greting=x');
    assert.equal([wrong.status, /greeting/.test(wrong.stderr)], [2, true]);
    await json(node, 'plugin', 'remove', 'hello');
    assert.is(await statusOf(node, 'hello'), undefined);
    assert.is((await node.weft('hello', 'greet')).status, 2);
  }),
);

test(
  'the examples work: a chat of three, and a service that is announced only while it answers',
  inLab(async (lab) => {
    const web = createServer((_request, reply) => reply.end()).listen(0, '127.0.0.1');
    await once(web, 'listening');
    try {
      const service = { name: 'web', address: `${web.address().port}`, allow: '*' };
      const routers = await chain(lab, 3, (a) => a.add('service', null, service));
      const [a, , c] = routers;
      for (const name of ['chat', 'health']) {
        await weft(
          lab,
          'plugin',
          'build',
          join(ROOT, 'examples', name),
          '--out',
          join(lab.folder, name),
        );
      }
      for (const router of routers) await install(router, join(lab.folder, 'chat'));
      await eventually(
        'all to hear',
        async () => (await json(a, 'chat', 'say', 'hi\nall')) === 'Heard by 3 of 3.',
        30_000,
      );
      await c.daemon.stop();
      await c.start();
      assert.match(await json(c, 'chat', 'read'), `${a.address} anon: hi all`);

      await install(
        a,
        join(lab.folder, 'health'),
        '--set=service=web',
        '--set=pattern=wiki',
        '--set=interval=1',
      );
      const providers = async () => (await json(c, 'search', 'wiki', '--timeout', '1')).length;
      await eventually('the announcement', providers, 30_000);
      web.close();
      await eventually('the withdrawal', async () => (await providers()) === 0);
      assert.match((await statusOf(a, 'health')).detail, 'its server does not answer');
    } finally {
      web.close();
    }
  }),
);

test(
  'each capability works, and nothing of Node is within reach',
  inLab(async (lab) => {
    const [a, b] = await chain(lab, 2);
    const file = await build(lab, {
      globals: () =>
        ['process', 'require', 'fetch', 'std', 'os', 'WebAssembly'].filter(
          (name) => name in globalThis,
        ),
      echo: (weft) =>
        void weft.channels.listen('echo', ['*'], async (channel) => {
          for (let bytes; (bytes = await channel.read());) await channel.write(bytes);
          channel.end();
        }),
      call: async (weft, to) => {
        const channel = await weft.channels.open(to, 'echo');
        channel.write('é'.repeat(50_000)).then(() => channel.end());
        let sum = 0;
        for (let bytes; (bytes = await channel.read());) {
          sum = bytes.reduce((all, byte) => all + byte, sum);
        }
        return sum;
      },
      type: (weft) =>
        void weft.dht.addType('count', {
          isValid: (text) => /^\d+$/.test(text),
          supersedes: (x, y) => +x > +y,
        }),
      put: (weft, value) => weft.dht.put('key', value, { type: 'count' }),
      get: (weft) => weft.dht.get('key', { type: 'count' }),
      cost: (weft, to) => void weft.routes.setCost(to, 777),
      watch: (weft) =>
        void weft.events.on('peerDown', (address) => weft.describe(`lost ${address}`)),
    });
    for (const router of [a, b]) await install(router, file);
    assert.equal(await run(a, 'globals'), []);
    await run(b, 'echo');
    assert.is(await run(a, 'call', b.address), 50_000 * (0xc3 + 0xa9));

    await Promise.all([a, b].map((router) => run(router, 'type')));
    for (const value of ['5', '12']) {
      await eventually('a put', async () => (await run(a, 'put', value)) === 2, 30_000);
    }
    assert.is(await run(a, 'put', 'many').catch(() => 0), 0);
    await eventually('the newest', async () => String(await run(b, 'get')) === '12');

    await Promise.all([run(a, 'cost', b.address), run(b, 'cost', a.address), run(a, 'watch')]);
    await eventually(
      'the cost',
      async () => (await a.call(traceCommand, { address: b.address })).details[0].cost === 777,
    );
    await b.daemon.stop();
    await eventually(
      'the event',
      async () => (await statusOf(a, 'probe')).detail === `lost ${b.address}`,
    );
  }),
);

test(
  'a plugin that loops, grows, recurses, throws or floods is stopped, and the node relays on',
  inLab(async (lab) => {
    const [a, relay, c] = await chain(lab, 3);
    const soon = (body) => `(weft) => void weft.timers.after(0, async () => { ${body} })`;
    const cases = {
      loop: [soon('for (;;);'), /over a second/],
      promises: [soon('for (;;) await 0;'), /over a second/],
      native: [soon('Array.prototype.includes.call({ length: 2 ** 50 }, 1);'), /over a second/],
      grow: [soon('const all = []; for (;;) all.push(new Uint8Array(1 << 20));'), /out of memory/],
      recurse: [soon('const down = () => down() + 1; down();'), /stack/],
      fail: [soon('throw new Error("oops")'), /oops/],
      flood: [soon('for (;;) weft.log.debug("x");'), /calls a second/],
      hoard: [soon('for (let i = 0; i < 300; i++) weft.timers.after(1e6, () => {});'), /at once/],
      huge: [soon('weft.log.info("x".repeat(1e5));'), /characters/],
      garbage: [soon('sendToNode("[")'), /JSON/],
      undeclared: [soon('await weft.storage.load()'), /does not declare "storage"/],
    };
    const sources = Object.fromEntries(
      Object.entries(cases).map(([name, [source]]) => [name, source]),
    );
    await install(
      relay,
      await build(lab, sources, { capabilities: ['timers', 'log'] }),
      '--set=grant=storage',
    );
    relay.add('plugin', 'probe', { grant: ['timers', 'log'] });

    for (const [name, [, cause]] of Object.entries(cases)) {
      // A changed option restarts it at once.
      relay.add('plugin', 'probe', { note: name });
      await relay.call(reloadCommand);
      const since = relay.daemon.stderr.length;
      await run(relay, name).catch(() => {});
      const { received } = await a.call(pingCommand, {
        address: c.address,
        count: 3,
        interval: 0.05,
      });
      await eventually(`${name} to be reported`, () =>
        cause.test(relay.daemon.stderr.slice(since)),
      );
      assert.is(received, 3, name);
    }
  }),
);

test(
  'a node that requires a signer takes no other package, and a bad one fails alone',
  inLab(async (lab) => {
    const [node, author] = await chain(lab, 2, (a, b) =>
      a.add('node', 'node', { plugin_signer: [b.id.publicKey] }),
    );
    const versioned = (version, signer) =>
      build(
        lab,
        { version: `() => ${version}` },
        { flags: signer ? ['--sign', join(signer.folder, 'key')] : [] },
      );
    const refusalOf = async (file) =>
      (await node.weft('plugin', 'install', file)).stderr.replace(/\s+/g, ' ');
    assert.match(await refusalOf(await versioned(1)), 'it is not signed');
    assert.match(await refusalOf(await versioned(1, node)), `signed by ${node.id.publicKey}, and`);
    for (const version of [1, 2]) {
      await install(node, await versioned(version, author));
      assert.is(await run(node, 'version'), version);
    }

    const stored = `${node.config}.plugins/probe.weft`;
    writeFileSync(stored, readFileSync(stored, 'utf8').replace('=>2', '=>3'));
    await node.daemon.stop();
    await node.start();
    assert.match((await untilState(node, 'failed')).detail, 'changed after it was signed');
    await untilReaches(author, node);
  }),
);

onNode(test)(
  'a restart starts afresh in the same thread, and a stop leaves no thread or descriptor behind',
  inLab(async (lab) => {
    const [node] = await chain(lab, 1);
    const list = (part) => readdirSync(`/proc/${node.daemon.child.pid}/${part}`);
    const count = '() => (globalThis.count = (globalThis.count ?? 0) + 1)';
    await install(node, await build(lab, { count }));
    const [threads, descriptors] = [list('task'), list('fd')];
    const isAsleep = (thread) =>
      readFileSync(`/proc/${node.daemon.child.pid}/task/${thread}/stat`, 'utf8').includes(') S ');
    for (let i = 0; i < 20; i++) {
      // A thread answers just before it comes to rest, and one that is caught busy is not kept.
      await eventually('rest', () => list('task').every(isAsleep));
      node.add('plugin', 'probe', { note: String(i) });
      assert.equal((await node.call(reloadCommand)).plugins, ['probe']);
      assert.is(await run(node, 'count'), 1);
    }
    assert.equal(list('task'), threads);
    await json(node, 'plugin', 'remove', 'probe');
    await eventually(
      'the thread to end',
      () => list('task').length < threads.length && list('fd').length < descriptors.length,
    );
  }),
);

onQuickJs(test)(
  'a plugin runs in a confined process, which ends with a restart, a removal or the daemon',
  inLab(async (lab) => {
    const node = await LabRouter.onLoopback(lab, [
      'sh',
      '-c',
      'exec "$@" 9</dev/null',
      'sh',
      ...WEFT,
    ]);
    await node.start();
    const { pid } = node.daemon.child;
    const children = () =>
      readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
    const descriptors = () => readdirSync(`/proc/${pid}/fd`).length;
    const file = await build(lab, {
      count: '() => (globalThis.count = (globalThis.count ?? 0) + 1)',
      loop: '(weft) => void weft.timers.after(0, () => { for (;;); })',
    });
    await install(node, file);
    const withPlugin = descriptors();
    assert.match(
      readFileSync(`/proc/${children()[0]}/status`, 'utf8'),
      /NoNewPrivs:\t1\nSeccomp:\t2/,
    );
    assert.equal(readdirSync(`/proc/${children()[0]}/fd`), ['0', '1', '2']);

    for (let i = 0; i < 5; i++) {
      node.add('plugin', 'probe', { note: String(i) });
      await node.call(reloadCommand);
      assert.is(await run(node, 'count'), 1);
    }
    await json(node, 'plugin', 'remove', 'probe');
    await eventually('the end of all', () => children().length === 0 && descriptors() < withPlugin);

    await install(node, file);
    const [child] = children();
    await run(node, 'loop');
    await node.daemon.stop('SIGKILL');
    const isRunning = () => /\) [RS] /.test(readFileSync(`/proc/${child}/stat`, 'utf8'));
    await eventually('the orphan to end', () => !existsSync(`/proc/${child}`) || !isRunning());
  }),
);

test.run();
