/** `weft listen`, `connect` and `forward`, between real daemons. */
import { createHash, randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { statSync, writeFileSync } from 'node:fs';
import { createServer, get } from 'node:http';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { traceCommand } from '../../core/index.ts';
import {
  WEFT,
  eventually,
  inLab,
  inNamespaces,
  json,
  onLoopback,
  startAll,
  statusOf,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

/** The command inside a shell's pipeline: `script` calls it as "$@". */
const inShell = (router, script, ...args) =>
  router.place.start('sh', '-c', script, 'sh', ...WEFT, '--config', router.config, ...args);

const untilListens = (router) =>
  eventually('the port', async () =>
    (await statusOf(router, 'channel')).detail.includes('1 ports'),
  );

async function chainOnLoopback(lab, configure = () => {}) {
  const routers = await onLoopback(lab, 3);
  routers.slice(1).forEach((router, i) => router.dial(routers[i]));
  configure(...routers);
  await startAll(routers);
  await untilReaches(routers[0], routers[2]);
  return routers;
}

async function forward(router, ...args) {
  const job = router.spawn('forward', '0', ...args);
  const [, port] = await eventually('the forward', () => /127.0.0.1:(\d+)/.exec(job.stdout));
  return { job, port: Number(port) };
}

test(
  'listen and connect carry both ways, each to its own end, and report a break',
  inLab(async (lab) => {
    const [a, b, c] = await chainOnLoopback(lab);
    const listener = c.spawn('listen', 'chat', '--allow', a.id.publicKey);
    await untilListens(c);
    const refused = await b.weft('connect', c.address, 'chat');
    assert.is(refused.status, 1);
    assert.match(refused.stderr, /not open to/);

    const caller = a.spawn('connect', c.address, 'chat');
    caller.child.stdin.end('question');
    await once(listener.child.stdout, 'end');
    listener.child.stdin.end(`answer to ${listener.stdout}`);
    assert.equal(await caller.done, { status: 0, stdout: 'answer to question', stderr: '' });
    assert.is((await listener.done).status, 0);

    const doomed = c.spawn('listen', 'chat');
    await untilListens(c);
    const left = a.spawn('connect', c.address, 'chat');
    left.child.stdin.write('hello');
    await eventually('the greeting', () => doomed.stdout === 'hello');
    assert.equal(await json(c, 'channels'), [{ peer: a.address, port: 'chat', direction: 'in' }]);
    await doomed.stop('SIGKILL');
    assert.is((await left.done).status, 1);
    assert.match(left.stderr, /broke\s+off/);
  }),
);

test(
  'a service is reached by address and by search, over TCP and UDP, and another takes over',
  inLab(async (lab) => {
    const web = createServer((request, reply) => reply.end(request.url.repeat(100_000)));
    const echo = createSocket('udp4', (data, from) => echo.send(data, from.port, from.address));
    const client = createSocket('udp4');
    await Promise.all([
      once(web.listen(0, '127.0.0.1'), 'listening'),
      once(echo.bind(0, '127.0.0.1'), 'listening'),
    ]);
    const fetch = (port, path) =>
      new Promise((resolve, reject) => {
        const options = { host: '127.0.0.1', port, path, agent: false };
        get(options, (reply) => resolve(reply.toArray().then((all) => all.join('')))).on(
          'error',
          reject,
        );
      });
    try {
      const site = {
        name: 'web',
        address: `${web.address().port}`,
        allow: '*',
        announce: 'wiki/[a-z]+',
      };
      const [a, b, c] = await chainOnLoopback(lab, (a, _b, c) => {
        c.add('service', 'web', site);
        c.add('service', null, {
          name: 'web',
          protocol: 'udp',
          address: `${echo.address().port}`,
          allow: a.id.publicKey,
        });
        c.add('service', null, { name: 'gone', address: '1', allow: '*' });
      });
      const byAddress = await forward(a, c.address, 'web');
      const paths = Array.from({ length: 20 }, (_, i) => `/${i}`);
      const pages = await Promise.all(paths.map((path) => fetch(byAddress.port, path)));
      assert.ok(pages.every((page, i) => page === paths[i].repeat(100_000)));
      await eventually('the channels to end', async () => (await json(c, 'channels')).length === 0);

      const udp = await forward(a, c.address, 'web', '--protocol', 'udp');
      client.send('x'.repeat(1472), udp.port, '127.0.0.1');
      assert.is(String((await once(client, 'message'))[0]), 'x'.repeat(1472));

      const gone = await forward(a, c.address, 'gone');
      assert.is(await fetch(gone.port, '/').catch(({ code }) => code), 'ECONNRESET');
      await eventually('the cause', () => /server\s+does\s+not\s+answer/.test(gone.job.stdout));

      const bySearch = await forward(a, 'wiki/home');
      await eventually('a page by search', () => fetch(bySearch.port, '/c'), 30_000);
      b.add('service', 'web', site);
      c.add('service', 'web', { enabled: '0' });
      await Promise.all([json(b, 'reload'), json(c, 'reload')]);
      await eventually('a page from the second', () => fetch(bySearch.port, '/b'), 30_000);

      const nameless = await a.weft('forward', '0', c.address);
      assert.equal([nameless.status, /name the service/.test(nameless.stderr)], [2, true]);
    } finally {
      [web, echo, client].forEach((socket) => socket.close());
    }
  }),
);

needingRoot(test)(
  "it serves as SSH's ProxyCommand",
  inLab(async (lab) => {
    const [a, b] = inNamespaces(lab, 2);
    a.cableTo(b);
    b.add('service', null, { name: 'ssh', address: '22', allow: a.id.publicKey });
    const hostKey = join(lab.folder, 'host-key');
    await b.place.output('dropbearkey', '-t', 'ed25519', '-f', hostKey);
    b.place.start('dropbear', '-FEs', '-r', hostKey, '-p', '127.0.0.1:22', '-P', `${hostKey}.pid`);
    await startAll([a, b]);
    await untilReaches(a, b);
    const proxy = [...WEFT, '--config', a.config, 'connect', '%h', 'ssh'].join(' ');
    const { stderr } = await a.place.run(
      ...['ssh', '-F', 'none', '-o', `ProxyCommand=${proxy}`, '-o', 'BatchMode=yes'],
      ...['-o', 'StrictHostKeyChecking=no', '-o', 'UserKnownHostsFile=/dev/null'],
      ...['-o', 'PubkeyAuthentication=no', b.address, 'true'],
    );
    // Only a finished key exchange gets this far.
    assert.match(stderr, 'Permission denied (publickey)');
  }),
);

needingRoot(test)(
  '100 MB arrive intact over 5% loss and the death of a relay',
  inLab(async (lab) => {
    const ring = inNamespaces(lab, 4);
    const [a, , c] = ring;
    ring.forEach((router, i) => router.cableTo(ring[(i + 1) % 4]));
    for (const router of ring) {
      router.add('plugin', 'tun', { enabled: '0' });
      // Else the kernel would drop whole batches, which is loss of another kind.
      router.add('plugin', 'udp', { offload: '0' });
    }
    await startAll(ring);
    await untilReaches(a, c);
    const lossy = 'type filter hook input priority 0; numgen random mod 100 < 5 drop;';
    for (const { place } of [a, c]) {
      await place.output('nft', `table inet lossy { chain in { ${lossy} }; }`);
    }

    const bytes = randomBytes(100e6);
    const [source, copy] = ['source', 'copy'].map((name) => join(lab.folder, name));
    writeFileSync(source, bytes);
    writeFileSync(copy, '');
    const listener = inShell(c, `exec "$@" </dev/null >${copy}`, 'listen', 'file');
    await untilListens(c);
    const sender = inShell(a, `exec "$@" <${source}`, 'connect', c.address, 'file');
    await eventually('a fifth to arrive', () => statSync(copy).size > 20e6, 120_000);
    const [relay] = (await a.call(traceCommand, { address: c.address })).hops;
    await ring.find(({ address }) => address === relay).daemon.stop('SIGKILL');
    assert.ok(statSync(copy).size < bytes.length);

    assert.equal([(await sender.done).status, (await listener.done).status], [0, 0], sender.stderr);
    const digest = createHash('sha256').update(bytes).digest('hex');
    assert.match(await c.place.output('sha256sum', copy), digest);
  }),
);

test.run();
