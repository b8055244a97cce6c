/** Real daemons, run by the built command. */
import { spawnSync } from 'node:child_process';
import { chmodSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import * as assert from 'uvu/assert';
import { peersCommand, pingCommand, statusCommand } from '../../core/index.ts';
import { Lab, eventually } from '../../tools/lab/lab.ts';
import { LabRouter } from '../../tools/lab/router.ts';

export { eventually };

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
/** The Node build. It also has the workstation's commands, such as `plugin build`. */
export const NODE_WEFT = [process.execPath, `${ROOT}dist/weft.cjs`];
/** `npm run build:static` makes it. */
export const STATIC_WEFT = [`${ROOT}.cache/static/x86_64/weft`];
export const IS_QUICKJS = process.env.WEFT_ENGINE === 'quickjs';
/** The command under test. */
export const WEFT = IS_QUICKJS ? STATIC_WEFT : NODE_WEFT;

/** Like `test`, for what only the Node build has. The run on Node covers it. */
export const onNode = (test) => (IS_QUICKJS ? () => {} : test);
export const onQuickJs = (test) => (IS_QUICKJS ? test : () => {});
export const hasPlugin = (name) => !IS_QUICKJS || !['websocket', 'libp2p'].includes(name);

// Loading these doubles the time that Node takes to start, and only npm needs them.
export const EXTRA_CERTIFICATES = `NODE_EXTRA_CA_CERTS=${process.env.NODE_EXTRA_CA_CERTS ?? ''}`;
delete process.env.NODE_EXTRA_CA_CERTS;

/** A test body that gets a lab of its own. */
export const inLab = (work) => () => Lab.with(work);

export const onLoopback = (lab, count) =>
  Promise.all(Array.from({ length: count }, () => LabRouter.onLoopback(lab, WEFT)));
export const inNamespaces = (lab, count) =>
  Array.from({ length: count }, () => new LabRouter(lab, lab.addNamespace(), WEFT));
export const startAll = (routers) => Promise.all(routers.map((router) => router.start()));

/**
 * A router in a namespace, whose daemon can give up root. Its commands get a /dev/net/tun of their
 * own that all may open, as the services arrange.
 */
export function forNobody(lab, command = WEFT) {
  const device = 'mount -t tmpfs tmpfs /dev/net && mknod -m 666 /dev/net/tun c 10 200';
  const wrapped = ['sh', '-c', `${device} && exec "$@"`, 'sh', ...command];
  const router = new LabRouter(lab, lab.addNamespace(), wrapped);
  [lab.folder, router.folder].forEach((folder) => chmodSync(folder, 0o711));
  return router;
}

export function weftSync(...args) {
  return spawnSync(WEFT[0], [...WEFT.slice(1), ...args], { encoding: 'utf8' });
}

/** The JSON of a command that must succeed. */
export async function json(router, ...args) {
  const { status, stdout, stderr } = await router.weft('--json', ...args);
  assert.is(status, 0, stderr);
  return JSON.parse(stdout);
}

export const peersUp = async (router) =>
  (await router.call(peersCommand)).filter(({ state }) => state === 'up');

export function untilReaches(from, to) {
  const ping = () => from.call(pingCommand, { address: to.address, count: 1, timeout: 1 });
  return eventually(`a ping to ${to.address}`, async () => (await ping()).received === 1, 30_000);
}

/** Starts iperf3 between two routers' mesh addresses. Its `report` promise gives the JSON. */
export async function startIperf(from, to, ...options) {
  const server = to.place.start('iperf3', '--server', '--one-off', '--forceflush');
  await eventually('iperf3 to listen', () => server.stdout.includes('listening'));
  const output = from.place.output(
    'timeout',
    '60',
    'iperf3',
    '--client',
    to.address,
    '--json',
    ...options,
  );
  // The server must have let go of its port before another starts.
  return { report: output.then(JSON.parse).finally(() => server.stop()) };
}

/** Sends pseudo-random bytes over TCP, and compares their hashes at both ends. */
export async function assertTransfer(from, to, megabytes) {
  const sha = "require('crypto').createHash('sha256')";
  const server = to.place.start(
    process.execPath,
    '-e',
    `const server = require('net').createServer((socket) => {
      socket.pipe(${sha}).setEncoding('hex').on('data', console.log);
      server.close();
    }).listen(5000, '::', () => console.log('listening'));`,
  );
  await eventually('the server', () => server.stdout.includes('listening'));
  const sent = await from.place.output(
    process.execPath,
    '-e',
    `const data = require('crypto').randomBytes(${megabytes} << 20);
    require('net').connect(5000, '${to.address}').end(data).resume();
    console.log(${sha}.update(data).digest('hex'));`,
  );
  assert.is((await server.done).stdout, `listening\n${sent}`);
}

export const pathsOf = async (router) =>
  (await router.call(peersCommand, { verbose: true })).flatMap(({ paths }) => paths);

export const statusOf = async (router, name) =>
  (await router.call(statusCommand)).plugins.find((plugin) => plugin.name === name);

/** With the kernel's ping, through TUN. */
export function untilPings(from, to, ...options) {
  const ping = () => from.place.output('ping', '-nq', '-c1', '-W1', ...options, to.address);
  return eventually(`a ping to ${to.address}`, ping, 30_000);
}
