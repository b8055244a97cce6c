/** What Weft aims at. A target is left out if this run did not try to measure its figures. */
import { OTHER_LINKS, QUICKJS_FLOODS } from './comparisons.ts';
import { lossyLine, narrowLine, plainLine } from './lines.ts';
import { nameOf } from './testbed.ts';
import type { Quantity } from './trial.ts';
import { LONG_LINE } from './uses.ts';

/** Both builds fill a narrow line and its queue, so there they differ by chance alone. */
const FULL_LINE_NOISE = 0.02;

export type Results = ReadonlyMap<string, number>;

/** Undefined if the measurement was not attempted, and NaN if it failed. */
type Value = number | undefined;

type Target = [what: string, value: Value, sense: 'at least' | 'at most', bound: number];

/** `aborted` names the benchmarks that threw before they had given all their figures. */
export function verdicts(results: Results, aborted: readonly string[]): string[][] {
  const targets = [forwardingTargets, quickJsTargets, mipsTargets, otherTargets].flatMap((of) =>
    of(results),
  );
  const judged = targets.flatMap(judge);
  return [...judged, ...aborted.map((name) => [`The benchmark "${name}"`, '', '', 'FAILED'])];
}

function judge([what, value, sense, bound]: Target): string[][] {
  if (value === undefined) return [];
  const goal = `${sense} ${bound}`;
  if (!Number.isFinite(value)) return [[what, '', goal, 'FAILED']];
  const isMet = sense === 'at least' ? value >= bound : value <= bound;
  return [[what, value.toFixed(Math.abs(value) < 10 ? 3 : 1), goal, isMet ? 'met' : 'MISSED']];
}

function ratio(a: Value, b: Value): Value {
  return a === undefined || b === undefined ? undefined : a / b;
}

function difference(a: Value, b: Value): Value {
  return a === undefined || b === undefined ? undefined : a - b;
}

function percent(part: Value, whole: Value): Value {
  return ratio(ratio(part, whole), 0.01);
}

function largest(results: Results, pattern: RegExp): Value {
  const values = [...results].filter(([name]) => pattern.test(name)).map(([, value]) => value);
  return values.length === 0 ? undefined : Math.max(...values);
}

function forwardingTargets(results: Results): Target[] {
  const of = (row: string, quantity: Quantity): Value => results.get(`${row}: ${quantity}`);
  const times = (row: string, peer: string, quantity: Quantity = 'tcpMbits'): Value =>
    ratio(of(row, quantity), of(peer, quantity));
  const toBaseline = (variant: string, quantity?: Quantity): Value =>
    times(`Weft, ${variant}`, `Baseline, ${variant}`, quantity);
  const ofMesh = (use: string): Value =>
    percent(of(`Weft, ${use}`, 'tcpMbits'), of('Weft', 'tcpMbits'));

  const lines = [plainLine, lossyLine, narrowLine].flatMap(({ name }): Target[] => {
    const slack = name === narrowLine.name ? FULL_LINE_NOISE : 0;
    return [
      [`${name}: TCP, times the baseline`, toBaseline(name), 'at least', 1 - slack],
      [`${name}: idle ping, times the baseline`, toBaseline(name, 'pingMs'), 'at most', 1],
      [
        `${name}: ping beside TCP, times the baseline`,
        toBaseline(name, 'loadedPingMs'),
        'at most',
        1 + slack,
      ],
    ];
  });
  const peaks = ['Weft', 'Weft, relayed', ...OTHER_LINKS.map(({ name }) => `Weft, ${name}`)].map(
    (row): Target => [`Peak under flood, ${row}, MiB`, of(row, 'peakMib'), 'at most', 80],
  );
  return [
    ['TCP between neighbours, times the baseline', times('Weft', 'Baseline'), 'at least', 1.6],
    ['TCP with ChaCha20, times the baseline', toBaseline('ChaCha20'), 'at least', 1.6],
    ['TCP, times the newer wireguard-go', times('Weft', 'Newer wireguard-go'), 'at least', 3],
    ['TCP through a relay, times the baseline', toBaseline('relayed'), 'at least', 2.3],
    ['TCP over Ethernet, times Yggdrasil', times('Weft, Ethernet', 'Yggdrasil'), 'at least', 1],
    ['TCP over a TCP link, times Yggdrasil', times('Weft, TCP', 'Yggdrasil'), 'at least', 1],
    ...lines,
    ['Through an exit, times the baseline', toBaseline('exit'), 'at least', 1.3],
    ['Site to site, times the baseline', toBaseline('site to site'), 'at least', 1.3],
    ['Through an exit, % of the mesh', ofMesh('exit'), 'at least', 70],
    ['Site to site, % of the mesh', ofMesh('site to site'), 'at least', 70],
    ['Idle ping, times Nebula', times('Weft', 'Nebula', 'pingMs'), 'at most', 1.1],
    ['64-byte UDP, times Nebula', times('Weft', 'Nebula', 'udp64PerSecond'), 'at least', 2],
    ...peaks,
  ];
}

function quickJsTargets(results: Results): Target[] {
  const of = (name: string): Value => results.get(name);
  const tcp = percent(of('QuickJS: tcpMbits'), of('Weft: tcpMbits'));
  const peaks = QUICKJS_FLOODS.map(nameOf).map((row): Target => [
    `Peak under flood, ${row}, MiB`,
    of(`${row}: peakMib`),
    'at most',
    16,
  ]);
  const atMost = (name: string, bound: number): Target => [name, of(name), 'at most', bound];
  return [
    ['QuickJS, TCP between neighbours, % of Node', tcp, 'at least', 80],
    atMost('QuickJS, 10 peers, MiB', 8),
    ...peaks,
    atMost('QuickJS, flood of handshakes, MiB at peak', 16),
    atMost('QuickJS, Leipzig, MiB at peak', 16),
  ];
}

function mipsTargets(results: Results): Target[] {
  const bounds = {
    'MIPS: Weft, download, instructions a byte': 100,
    'MIPS: Weft, relaying, instructions a byte': 40,
    'MIPS: start to first ping, million': 500,
    'MIPS: weft status, million': 100,
  };
  return Object.entries(bounds).map(([name, bound]) => [name, results.get(name), 'at most', bound]);
}

function otherTargets(results: Results): Target[] {
  const of = (name: string): Value => results.get(name);
  const worst = (pattern: RegExp): Value => largest(results, pattern);
  const ofWeft = (quantity: Quantity): Value => worst(new RegExp(`^Weft(, relayed)?: ${quantity}`));
  const rise = (name: string): Value => difference(of(`${name}, sixth 6`), of(`${name}, sixth 3`));
  const bloat = of('Ping beside a stream, limit set, ms more');
  const idle = difference(ofWeft('idleMib'), of('Bare Node, MiB'));
  const longLine = percent(of('Channel on a long line, Mbit/s'), LONG_LINE.mbits);
  const status = ratio(of('weft status, ms'), of('Bare Node, ms'));

  return [
    ['Ping beside a stream, ms more', bloat, 'at most', 30],
    ['Idle, MiB over bare Node', idle, 'at most', 15],
    ['With 300 peers, MiB', of('300 peers, MiB'), 'at most', 100],
    ['Idle with 10 peers, % of a core', of('10 peers, % of a core'), 'at most', 0.2],
    ['First ping, ms', ofWeft('firstPingMs'), 'at most', 1000],
    ['Channel between neighbours, Mbit/s', of('Channel, Mbit/s'), 'at least', 500],
    ['Channel on a long line, % of it', longLine, 'at least', 80],
    ['Outage when an exit dies, ms', of('Dead exit, ms'), 'at most', 3000],
    ['Outage on a ring, ms', of('Cut ring, Weft, ms'), 'at most', 1500],
    ['Outage when a path dies, ms', worst(/^Dead path/), 'at most', 1500],
    ['Outage at a new address, ms', worst(/^New address/), 'at most', 2000],
    ['Repair of the host, ms', worst(/^Repair/), 'at most', 1000],
    ['Ping past a bad plugin, ms', of('Ping past a bad plugin, ms'), 'at most', 100],
    ['weft status, times bare Node', status, 'at most', 2],
    ['Ten times the input, times the cost', worst(/^Tenfold/), 'at most', 20],
    ['Soak: MiB gained', rise('Soak, MiB'), 'at most', 2],
    ['Soak: descriptors gained', rise('Soak, descriptors'), 'at most', 1],
  ];
}
