/** Output that is lost, and a stream that is broken off, never look like success. */
import { once } from 'node:events';
import { statSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { channelsCommand } from '../../plugins/channel/manifest.ts';
import { Lab } from '../../tools/lab/lab.ts';
import { WEFT, eventually, onLoopback, startAll, statusOf, untilReaches } from '../support/lab.js';

let lab, a, b, server;
let ports = 0;

test.before(async () => {
  lab = new Lab();
  [a, b] = await onLoopback(lab, 2);
  server = createServer({ allowHalfOpen: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  b.add('service', null, { name: 'sink', address: `${server.address().port}`, allow: '*' });
  a.dial(b);
  await startAll([a, b]);
  await untilReaches(a, b);
});
test.after(async () => {
  server.close();
  await lab.close();
});

/** `script` calls the command as "$@". */
const inShell = (router, script, ...args) =>
  router.place.start('sh', '-c', script, 'sh', ...WEFT, '--config', router.config, ...args);

async function listen(script) {
  const port = `port${ports++}`;
  const listener = inShell(b, script, 'listen', port);
  await eventually('the port', async () =>
    (await statusOf(b, 'channel')).detail.includes('2 ports'),
  );
  return { listener, port };
}

/** Resolves with "end", or with the error's code. */
const howItEnds = (socket) =>
  once(socket.resume(), 'end').then(
    () => 'end',
    ({ code }) => code,
  );

test('a command whose output cannot be written fails, and says why', async () => {
  const commands = [['status'], ['--json', 'peers'], ['stats'], ['backup', '-'], ['--help']];
  for (const args of [...commands, ['--version'], ['log', '--follow']]) {
    const { status, stderr } = await inShell(a, '"$@" >/dev/full', ...args).done;
    assert.equal(
      [status, stderr],
      [1, 'weft: cannot write to standard output: the disk is full\n'],
    );
  }
  const file = join(lab.folder, 'short');
  const { status } = await inShell(a, `ulimit -f 1; "$@" >${file}`, '--help').done;
  assert.equal([status, statSync(file).size], [1, 512]);
});

test('both ends fail if the receiver cannot write all, however little is missing', async () => {
  const [source, copy] = ['source', 'copy'].map((name) => join(lab.folder, name));
  for (const [bytes, expected] of [
    [300_000, 1],
    [102_401, 1],
    [102_400, 0],
  ]) {
    writeFileSync(source, Buffer.alloc(bytes));
    const { listener, port } = await listen(`ulimit -f 200; "$@" </dev/null >${copy}`);
    const sender = await inShell(a, `"$@" <${source}`, 'connect', b.address, port).done;
    assert.equal([sender.status, (await listener.done).status], [expected, expected]);
    assert.is(statSync(copy).size, 102_400);
  }
});

test('a sender that is interrupted, or cannot read, makes the receiver fail', async () => {
  for (const signal of ['SIGINT', 'SIGKILL']) {
    const { listener, port } = await listen('"$@" </dev/null');
    const sender = a.spawn('connect', b.address, port);
    sender.child.stdin.write('half');
    await eventually('the first half', () => listener.stdout === 'half');
    await sender.stop(signal);
    assert.is((await listener.done).status, 1);
  }
  const { listener, port } = await listen('"$@" </dev/null');
  const sender = await inShell(a, '"$@" </', 'connect', b.address, port).done;
  assert.match(sender.stderr, 'cannot read standard input: it is a folder');
  assert.equal([sender.status, (await listener.done).status], [1, 1]);
});

test("a service's server sees a reset when the caller is killed", async () => {
  const sender = a.spawn('connect', b.address, 'sink');
  sender.child.stdin.write('half');
  const [socket] = await once(server, 'connection');
  await once(socket, 'data');
  const ending = howItEnds(socket);
  await sender.stop('SIGKILL');
  assert.is(await ending, 'ECONNRESET');
});

test('a reset crosses a forward, even one that arrives together with the last data', async () => {
  const forward = a.spawn('forward', '0', b.address, 'sink');
  const [, port] = await eventually('the forward', () => /127.0.0.1:(\d+)/.exec(forward.stdout));
  const client = connect(Number(port), '127.0.0.1');
  client.write('first');
  const [socket] = await once(server, 'connection');
  await once(socket, 'data');

  // So that the server's own Node cannot miss the reset in the same way.
  const afterEnd = once(socket, 'end').then(() => new Promise((done) => socket.write('', done)));
  // That write's error is emitted as well as passed to its callback.
  socket.on('error', () => {});
  const ending = afterEnd.catch((error) => error);
  a.daemon.child.kill('SIGSTOP');
  await new Promise((resolve) => client.write('last', resolve));
  await once(client.resetAndDestroy(), 'close');
  a.daemon.child.kill('SIGCONT');
  assert.is((await ending)?.code, 'ECONNRESET');
  await eventually('the channel to go', async () => (await b.call(channelsCommand)).length === 0);
});

test.run();
