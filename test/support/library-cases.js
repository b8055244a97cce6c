/** Seeded uses of Node's library. Both engines run them, and must give the same outcomes. */
import { execFile, spawn, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { basename, dirname, extname, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';

let state = 1;
const below = (limit) => (state = (state * 48271) % 2147483647) % limit;
const picks = (choices, most) =>
  Array.from({ length: below(most + 1) }, () => choices[below(choices.length)]);
const many = (make) => Array.from({ length: 300 }, make);

function outcomeOf(work) {
  try {
    return work() ?? null;
  } catch (error) {
    return /^E[A-Z]+$/.test(error.code) ? error.code : 'throws';
  }
}

const CASES = {
  paths: () =>
    many(() => {
      const [a, b] = [0, 1].map(() =>
        picks(['/', 'a/', '..', '../', './', 'b.c', '.d'], 5).join(''),
      );
      // Node keeps a second leading slash in `dirname`, which means nothing on Linux.
      const folder = dirname(a.replace(/^\/+/, '/'));
      return [a, b, join(a, b), resolve('/r', a, b), folder, basename(a), extname(a)];
    }),

  decoding: () =>
    many(() => {
      const edges = [
        0x41, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbb, 0xbf, 0xc1, 0xc2, 0xe0, 0xed, 0xef, 0xf0, 0xf4,
        0xf5,
      ];
      const bytes = Buffer.from(Uint8Array.from(picks(edges, 8)));
      const encodings = ['utf8', 'latin1', 'hex', 'base64', 'base64url'];
      const hash = createHash('sha256').update(bytes).digest('base64');
      return [
        new TextDecoder().decode(bytes),
        hash,
        ...encodings.map((one) => bytes.toString(one)),
      ];
    }),

  encoding: () =>
    many(() => {
      const text = picks(['a', 'é', '€', '😀', '\ud800', '\0'], 5).join('');
      const digits = picks(['A', 'f', '0', 'z', '-', '+', '/', '_', ' ', '\n'], 9).join('');
      const encoded = [Buffer.from(text), Buffer.from(text, 'latin1'), Buffer.from(digits, 'hex')];
      return [digits, ...[...encoded, Buffer.from(`${digits}=`, 'base64')].map((one) => [...one])];
    }),

  urls: () =>
    many(() => {
      const starts = ['', '', '/', 'http://10.0.0.1:80/', 'HTTP://a.test:5000/', '//[::1]:1/'];
      const rest = picks(['a/', '../', './', 'b', '?q', '#f', 'x y', 'é'], 4).join('');
      const link = starts[below(starts.length)] + rest;
      const { origin, hostname, pathname, search } = new URL(link, 'http://10.0.0.2:81/c/d?e');
      return [link, origin, hostname, pathname, search];
    }),

  arguments: () =>
    many(() => {
      const args = picks(
        ['run', '--config', '--config=x', '--json', '--json=1', '--x', '-h', '--', '-'],
        4,
      );
      const options = { config: { type: 'string' }, json: { type: 'boolean' } };
      const strict = outcomeOf(() => parseArgs({ args, options, allowPositionals: true }));
      return [args, strict, parseArgs({ args, options, strict: false }).values.config ?? null];
    }),

  async timers() {
    const order = [];
    const timers = many((_, i) => setTimeout(() => order.push(i), 200 * below(3)));
    timers.filter(() => below(2) === 0).forEach(clearTimeout);
    await new Promise((done) => setTimeout(done, 600));
    return order;
  },

  /** Only a closure leads to the waiting function, and the garbage makes the engine collect. */
  async collection() {
    const wakers = [];
    const woken = [];
    async function wait(i) {
      let wake;
      wakers.push(() => wake());
      await new Promise((done) => (wake = done));
      woken.push(i);
    }
    [1, 2, 3].forEach(wait);
    const kept = Array.from({ length: 100_000 }, (_, i) => ({ i }));
    wakers.forEach((waker) => waker());
    await new Promise((done) => setTimeout(done, 1));
    return [woken, kept.length];
  },

  files(folder) {
    const at = (name) => join(folder, name);
    const steps = [
      () => fs.mkdirSync(at('a')),
      () => fs.mkdirSync(at('a')),
      () => fs.writeFileSync(at('a/file'), 'é'.repeat(10_000)),
      () => fs.readFileSync(at('a/file'), 'utf8').length,
      () => fs.readSync(fs.openSync(at('a/file'), 'r'), new Uint8Array(9), 1, 8, 19_997),
      () => fs.openSync(at('a/file'), 'wx'),
      () => fs.symlinkSync('a/file', at('link')),
      () => [fs.lstatSync(at('link')).isSymbolicLink(), fs.statSync(at('link')).size],
      () => fs.realpathSync(at('link')).slice(folder.length),
      () => fs.readFileSync(at('a')),
      () => fs.statSync(at('none'), { throwIfNoEntry: false }),
      () => fs.statSync(at('a/file/b')),
      () => fs.readFileSync(at('a/file\0b')),
      () => fs.readFileSync(at('x'.repeat(5000))),
      () => fs.readdirSync(folder),
      () => fs.rmSync(at('none')),
      () =>
        ['a', 'link', 'none'].forEach((name) =>
          fs.rmSync(at(name), { recursive: true, force: true }),
        ),
      () => fs.readdirSync(folder),
    ];
    return steps.map(outcomeOf);
  },

  async programs() {
    const options = {
      env: { PATH: '/bin', A: 'b=c' },
      encoding: 'utf8',
      timeout: 20_000,
      maxBuffer: 1000,
    };
    const sync = [
      ['sh', ['-c', 'echo $A; echo é >&2; exit 3'], options],
      ['sh', ['-c', 'kill -PIPE $$'], options],
      ['sh', ['-c', 'exec sleep 9'], { ...options, timeout: 50 }],
      ['none', [], options],
    ].map((call) => spawnSync(...call));
    const limited = ['exit 3', 'exec yes'].map(
      (script) =>
        new Promise((done) =>
          execFile('sh', ['-c', script], { ...options, killSignal: 'SIGKILL' }, ({ code }) =>
            done(code),
          ),
        ),
    );
    const cat = spawn('cat', []);
    let length = 0;
    cat.stdout.on('data', (chunk) => (length += chunk.length));
    cat.stdin.end(new Uint8Array(3 << 20));
    const status = await new Promise((done) => cat.on('close', done));
    const outcomes = sync.map(
      ({ error, status, stdout, stderr }) => error?.code ?? [status, stdout, stderr],
    );
    return [outcomes, await Promise.all(limited), status, length];
  },

  async sockets() {
    const server = createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
    await new Promise((done) => server.listen({ host: '127.0.0.1', port: 0 }, done));
    const to = { host: 'localhost', port: server.address().port };
    const sent = '€😀'.repeat(500_000);
    let received = '';
    const socket = connect({ ...to, allowHalfOpen: true }).setEncoding('utf8');
    socket.on('data', (text) => (received += text)).end(sent);
    await new Promise((done) => socket.on('close', done));
    server.close();
    const { code } = await new Promise((done) =>
      connect({ ...to, host: '127.0.0.1' }).on('error', done),
    );
    const loopback = networkInterfaces().lo.map(({ cidr, family, internal }) => [
      cidr,
      family,
      internal,
    ]);
    const [{ address }] = await lookup('127.0.0.1', { all: true });
    return [received === sent, code, loopback, address];
  },
};

export async function runCases(folder) {
  const outcomes = {};
  for (const [name, run] of Object.entries(CASES)) outcomes[name] = await run(folder);
  return JSON.stringify(outcomes);
}
