/** Instructions on an emulated MIPS router, kernel included. docs/small-routers.md has the method. */
import {
  DAEMON_PROC,
  START_DAEMON,
  joinRouter,
  packagedProgram,
  startDaemon,
} from '../lab/guest-router.ts';
import { MipsGuest, PATIENCE_MS } from '../lab/guest.ts';
import { Lab, eventually, type LabHost } from '../lab/lab.ts';
import { LabRouter } from '../lab/router.ts';
import { median } from '../sim/scenario.ts';
import { startWireguard } from './mips-wireguard.ts';
import { untilPingAnswered, type Figure } from './probes.ts';
import { WEFT } from './tunnels.ts';

const FILE_BYTES = 16_000_000;
const WEB_PORT = 8000;
const ROUNDS = 3;
/** By then a node that has just started has found its DHT contacts and measured its links. */
const SETTLE_SECONDS = 10;
const IDLE_SECONDS = 10;
const STOP_DAEMON = `kill $(cat /tmp/weft.pid); while [ -e ${DAEMON_PROC} ]; do sleep 0.1; done`;

export function measureMips(): Promise<Figure[]> {
  return Lab.with(async (lab) => {
    const guest = new MipsGuest(lab, { countsInstructions: true });
    const routers = [0, 1].map(() => new LabRouter(lab, lab.addNamespace(), WEFT));
    const [server, client] = routers;
    const ends = routers.map(({ place }) => ({ place, nics: guest.cableTo(place) }));
    for (const router of routers) router.add('plugin', 'nat', { shortcuts: '0' });
    await serveFile(server.place);
    guest.install([await packagedProgram(lab, WEFT)]);
    await Promise.all([guest.boot(), ...routers.map((router) => router.start())]);

    const figures: Figure[] = [['MIPS: idle without Weft, million a second', await idle(guest)]];
    await startDaemon(guest);
    for (const [i, router] of routers.entries()) await joinRouter(guest, router, ends[i].nics[1]);
    await guest.output(`sleep ${SETTLE_SECONDS}`);
    figures.push(
      ['MIPS: idle, million a second', await idle(guest)],
      ['MIPS: idle, MiB', await memoryMib(guest, 'VmRSS')],
      ['MIPS: weft status, million', await millions(guest, 'weft status >/dev/null')],
      ...(await traffic('Weft', guest, client.place, server.address)),
      ['MIPS: peak, MiB', await memoryMib(guest, 'VmHWM')],
      ['MIPS: start to first ping, million', await firstPing(guest, server.address)],
    );
    return figures;
  });
}

export function measureMipsWireguard(): Promise<Figure[]> {
  return Lab.with(async (lab) => {
    const guest = new MipsGuest(lab, { countsInstructions: true });
    const [server, client] = [lab.addNamespace(), lab.addNamespace()];
    const spokes = [server, client].map((place) => ({ place, nics: guest.cableTo(place) }));
    await serveFile(server);
    guest.install([]);
    await guest.boot();
    const [target] = await startWireguard(lab, guest, spokes);
    return traffic('WireGuard', guest, client, target);
  });
}

async function serveFile(place: LabHost): Promise<void> {
  const script = `const file = Buffer.alloc(${FILE_BYTES});
    require('http').createServer((_, reply) => reply.end(file)).listen(${WEB_PORT}, '::', () => console.log('ready'));`;
  const server = place.start(process.execPath, '-e', script);
  await eventually('the web server', () => server.stdout.includes('ready'), PATIENCE_MS);
}

/** The median of what the guest executes while `work` runs. `prepare` does not count. */
async function count(
  guest: MipsGuest,
  work: () => Promise<unknown>,
  prepare?: () => Promise<unknown>,
): Promise<number> {
  const counts: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    await prepare?.();
    const before = await guest.instructions();
    await work();
    counts.push((await guest.instructions()) - before);
  }
  return median(counts);
}

async function millions(guest: MipsGuest, script: string): Promise<number> {
  return (await count(guest, () => guest.output(script))) / 1e6;
}

async function idle(guest: MipsGuest): Promise<number> {
  const before = await guest.instructions();
  await guest.output(`sleep ${IDLE_SECONDS}`);
  return ((await guest.instructions()) - before) / 1e6 / IDLE_SECONDS;
}

async function memoryMib(guest: MipsGuest, field: 'VmRSS' | 'VmHWM'): Promise<number> {
  const status = await guest.output(`cat ${DAEMON_PROC}/status`);
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) / 1024;
}

/** The guest downloads the file from `target`, and then the client does, through the guest. */
async function traffic(
  name: string,
  guest: MipsGuest,
  client: LabHost,
  target: string,
): Promise<Figure[]> {
  const url = `http://[${target}]:${WEB_PORT}/file`;
  const curl = [
    'curl',
    '-sSfg',
    '--noproxy',
    '*',
    '-m',
    `${PATIENCE_MS / 1000}`,
    '-o',
    '/dev/null',
  ];
  await untilPingAnswered(client, target, PATIENCE_MS);
  const download = await count(guest, () => guest.output(`wget -qO /dev/null ${url}`));
  const relaying = await count(guest, () => client.output(...curl, url));
  return [
    [`MIPS: ${name}, download, instructions a byte`, download / FILE_BYTES],
    [`MIPS: ${name}, relaying, instructions a byte`, relaying / FILE_BYTES],
  ];
}

/** The pings count too. Until there is a route, `ping` ends at once. */
async function firstPing(guest: MipsGuest, target: string): Promise<number> {
  const isAnswered = `ping -i 0.05 ${target} 2>/dev/null | grep -q 'bytes from'`;
  const ping = `until ${isAnswered}; do sleep 0.1; done`;
  const start = (): Promise<string> => guest.output(`${START_DAEMON}\n${ping}`);
  return (await count(guest, start, () => guest.output(STOP_DAEMON))) / 1e6;
}
