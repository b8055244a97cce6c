/** Measures Weft beside its peers in one run. Arguments pick contestants by a part of their name. */
import { cpus, release } from 'node:os';
import { table } from '../../core/index.ts';
import { WIRES } from '../lab/wires.ts';
import { measureOutage } from './healing.ts';
import { measure, type Figures } from './measure.ts';
import { measureFailover, measureRoaming } from './paths.ts';
import { measureSandbox } from './sandbox.ts';
import { measureStartup, type Startup } from './startup.ts';
import { nebula, weft, wireguardGo, yggdrasil, type Contestant } from './tunnels.ts';
import {
  LONG_LINE,
  measureChannel,
  measureExitFailover,
  measureLongChannel,
  measureThrough,
} from './uses.ts';

const standard = weft('Weft');
const chacha = weft('Weft, ChaCha20', (router) =>
  router.add('node', 'node', { cipher: 'chacha20' }),
);
const noOffload = weft('Weft, no offloads', (router) => {
  router.add('plugin', 'udp', { offload: '0' });
  router.add('plugin', 'tun', { offload: '0' });
});

/** Each contestant, and how many relays lie between the ends. */
const HEATS: [Contestant, number][] = [
  [standard, 0],
  [yggdrasil, 0],
  [standard, 1],
  [yggdrasil, 1],
  [weft('Weft, Ethernet', undefined, WIRES.ethernet), 0],
  [weft('Weft, TCP', undefined, WIRES.tcp), 0],
  [weft('Weft, WebSocket', undefined, WIRES.websocket), 0],
  [weft('Weft, libp2p', undefined, WIRES.libp2p), 0],
  [chacha, 0],
  [noOffload, 0],
  [nebula, 0],
  [wireguardGo, 0],
];

function row(figures: Figures): string[] {
  return [
    figures.name,
    figures.version,
    String(figures.relays),
    figures.tcpMbits.toFixed(0),
    figures.cpuSecondsPerGb.toFixed(1),
    (figures.udp64PerSecond / 1000).toFixed(0),
    figures.pingMs.toFixed(2),
    figures.firstPingMs.toFixed(0),
    figures.idleMib.toFixed(1),
    figures.peakMib.toFixed(1),
  ];
}

function verdicts(
  results: readonly Figures[],
  outages: ReadonlyMap<string, number>,
  uses: ReadonlyMap<string, number>,
  slowestPingMs = NaN,
  startup?: Startup,
): string[][] {
  const of = (name: string, relays: number): Figures | undefined =>
    results.find((figures) => figures.name === name && figures.relays === relays);
  const ratio = (relays: number, name = 'Weft'): number =>
    Number(of(name, relays)?.tcpMbits) / Number(of('Yggdrasil', relays)?.tcpMbits);
  const worst = (field: 'idleMib' | 'peakMib' | 'firstPingMs'): number =>
    Math.max(Number(of('Weft', 0)?.[field]), Number(of('Weft', 1)?.[field]));
  const longest = (kind: string): number =>
    Math.max(...[...outages].filter(([name]) => name.startsWith(kind)).map(([, ms]) => ms));
  const ofPlain = (use: string): number =>
    (100 * Number(uses.get(use))) / Number(of('Weft', 0)?.tcpMbits);
  const targets: [string, number, 'at least' | 'at most', number][] = [
    ['TCP between neighbours, times Yggdrasil', ratio(0), 'at least', 2.5],
    ['TCP through a relay, times Yggdrasil', ratio(1), 'at least', 1.3],
    ['TCP over Ethernet, times Yggdrasil', ratio(0, 'Weft, Ethernet'), 'at least', 1],
    ['TCP over a TCP link, times Yggdrasil', ratio(0, 'Weft, TCP'), 'at least', 1],
    ['Channel between neighbours, Mbit/s', Number(uses.get('Channel')), 'at least', 500],
    [
      'Channel on a long line, % of it',
      (100 * Number(uses.get('Channel, long line'))) / LONG_LINE.mbits,
      'at least',
      80,
    ],
    ['Through an exit, % of the mesh', ofPlain('Exit'), 'at least', 70],
    ['Site to site, % of the mesh', ofPlain('Site to site'), 'at least', 70],
    ['Outage when an exit dies, ms', Number(outages.get('Dead exit')), 'at most', 3000],
    ['Ping past a plugin that misbehaves, ms', slowestPingMs, 'at most', 100],
    ['Resident when idle, MiB', worst('idleMib'), 'at most', 60],
    ['Resident at peak, MiB', worst('peakMib'), 'at most', 80],
    ['First ping, ms', worst('firstPingMs'), 'at most', 1000],
    ['Outage on a ring, ms', Number(outages.get('Ring, Weft')), 'at most', 1500],
    ['Outage when a path dies, ms', longest('Dead path'), 'at most', 1500],
    ['Outage at a new address, ms', longest('New address'), 'at most', 2000],
    [
      'weft status, times bare Node',
      startup ? startup.statusMs / startup.bareMs : NaN,
      'at most',
      2,
    ],
  ];
  return targets
    .filter(([, value]) => Number.isFinite(value))
    .map(([what, value, sense, bound]) => {
      const isMet = sense === 'at least' ? value >= bound : value <= bound;
      return [what, value.toFixed(2), `${sense} ${bound}`, isMet ? 'met' : 'MISSED'];
    });
}

if (process.getuid?.() !== 0) {
  throw new Error('the benchmark needs root, to make network namespaces');
}
const wanted = process.argv.slice(2).map((word) => new RegExp(word, 'i'));
console.log(`${cpus().length} x ${cpus()[0].model}, Linux ${release()}, Node ${process.version}`);

const isWanted = ({ name }: Pick<Contestant, 'name'>): boolean =>
  wanted.length === 0 || wanted.some((pattern) => pattern.test(name));
const results: Figures[] = [];
for (const [contestant, relays] of HEATS) {
  if (!isWanted(contestant)) continue;
  console.error(`measuring ${contestant.name} with ${relays} relays`);
  results.push(await measure(contestant, relays));
}
const outages = new Map<string, number>();
for (const contestant of [standard, yggdrasil].filter(isWanted)) {
  console.error(`cutting a ring of ${contestant.name}`);
  outages.set(`Ring, ${contestant.name}`, await measureOutage(contestant));
}
if (isWanted({ name: 'Weft paths' })) {
  console.error('cutting paths and changing addresses');
  outages.set('Dead path, UDP to TCP', await measureFailover(WIRES.udp, WIRES.tcp));
  outages.set(
    'Dead path, Ethernet to WebSocket',
    await measureFailover(WIRES.ethernet, WIRES.websocket),
  );
  outages.set('New address, UDP', await measureRoaming(WIRES.udp));
  outages.set('New address, TCP', await measureRoaming(WIRES.tcp));
}
const uses = new Map<string, number>();
if (isWanted({ name: 'Weft uses' })) {
  console.error('measuring channels, exits and sites');
  uses.set('Channel', await measureChannel());
  uses.set('Channel, long line', await measureLongChannel());
  uses.set('Exit', await measureThrough('exit'));
  uses.set('Site to site', await measureThrough('tunnel'));
  outages.set('Dead exit', await measureExitFailover());
}
const sandbox = isWanted({ name: 'Weft sandbox' }) ? await measureSandbox() : undefined;
const startup = isWanted({ name: 'Weft status' }) ? await measureStartup() : undefined;
const headings = [
  ['', '', '', 'TCP', 'CPU', '64 B UDP', 'Ping', 'First', 'Idle', 'Peak'],
  ['', 'Version', 'Relays', 'Mbit/s', 's/GB', 'k/s', 'ms', 'ping ms', 'MiB', 'MiB'],
];
console.log(`\n${table([...headings, ...results.map(row)])}\n`);
console.log(table([...uses].map(([name, mbits]) => [name, `${mbits.toFixed(1)} Mbit/s`])));
console.log(table([...outages].map(([name, ms]) => [`Outage: ${name}`, `${ms.toFixed(0)} ms`])));
if (sandbox) {
  const sizes = sandbox.mib.map((mib) => mib.toFixed(1)).join(', ');
  console.log(`MiB with no sandboxed plugin, with one, after 100 and 200 reloads: ${sizes}`);
}
if (startup) {
  const { statusMs, bareMs } = startup;
  console.log(`weft status ${statusMs.toFixed(1)} ms, bare Node ${bareMs.toFixed(1)} ms`);
}
console.log(`\n${table(verdicts(results, outages, uses, sandbox?.slowestPingMs, startup))}`);
