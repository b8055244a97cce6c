/** Measures Weft and other tunnels in one run. Each argument picks benchmarks by a part of a name. */
import { cpus, release } from 'node:os';
import { table } from '../../core/index.ts';
import { WIRES } from '../lab/wires.ts';
import { measure, nameOf, type Figures, type Setup } from './measure.ts';
import { verdicts } from './targets.ts';
import { BENCHMARKS } from './benchmarks.ts';
import { nebula, weft, wireguardGo, yggdrasil } from './tunnels.ts';

/** These take too long to run by default. */
const ONLY_BY_NAME = ['soak'];

const standard = weft('Weft');
const chacha = weft('Weft, ChaCha20', (router) =>
  router.add('node', 'node', { cipher: 'chacha20' }),
);
const noOffload = weft('Weft, offload off', (router) => {
  router.add('plugin', 'udp', { offload: '0' });
  router.add('plugin', 'tun', { offload: '0' });
});
const otherLinks = Object.entries({
  Ethernet: WIRES.ethernet,
  TCP: WIRES.tcp,
  WebSocket: WIRES.websocket,
  libp2p: WIRES.libp2p,
}).map(([name, wire]) => weft(`Weft, ${name}`, undefined, wire));

/** Another build's weft.cjs, such as the last release's, to compare with this one. */
const { WEFT_BASELINE } = process.env;
const baseline = WEFT_BASELINE
  ? [weft('Baseline', undefined, WIRES.udp, [process.execPath, WEFT_BASELINE])]
  : [];

const SETUPS: readonly Setup[] = [
  ...baseline.flatMap((tunnel) => [{ tunnel }, { tunnel, relays: 1 }]),
  ...[standard, nebula, yggdrasil, chacha, wireguardGo].map((tunnel) => ({ tunnel })),
  ...[standard, yggdrasil].map((tunnel) => ({ tunnel, relays: 1 })),
  ...[standard, nebula, yggdrasil].map((tunnel) => ({ tunnel, isPlainCable: true })),
  ...[noOffload, ...otherLinks].map((tunnel) => ({ tunnel })),
];

const HEADINGS = [
  ['', '', 'TCP', 'CPU', '64 B UDP', 'Ping', 'First', 'Idle', 'Peak'],
  ['', 'Version', 'Mbit/s', 's/GB', 'k/s', 'ms', 'ping ms', 'MiB', 'MiB'],
];

function row(figures: Figures): string[] {
  return [
    figures.name,
    figures.version,
    figures.tcpMbits.toFixed(0),
    figures.cpuSecondsPerGb.toFixed(1),
    (figures.udp64PerSecond / 1000).toFixed(0),
    figures.pingMs.toFixed(2),
    figures.firstPingMs.toFixed(0),
    figures.idleMib.toFixed(1),
    figures.peakMib.toFixed(1),
  ];
}

const patterns = process.argv.slice(2).map((word) => new RegExp(word, 'i'));
const isWanted = (name: string): boolean =>
  patterns.length === 0
    ? !ONLY_BY_NAME.includes(name)
    : patterns.some((pattern) => pattern.test(name));

if (process.getuid?.() !== 0) {
  throw new Error('the benchmark needs root, to make network namespaces');
}
// Every Node that starts would load those certificates, and no router has them.
delete process.env.NODE_EXTRA_CA_CERTS;
console.log(`${cpus().length} x ${cpus()[0].model}, Linux ${release()}, Node ${process.version}`);

const results = new Map<string, number>();
const setups = SETUPS.filter((setup) => isWanted(nameOf(setup)));
if (setups.length > 0) {
  const all = await measure(setups);
  console.log(`\n${table([...HEADINGS, ...all.map(row)])}\n`);
  for (const figures of all) {
    for (const [field, value] of Object.entries(figures)) {
      if (typeof value === 'number') results.set(`${figures.name}: ${field}`, value);
    }
  }
}
for (const [, benchmark] of Object.entries(BENCHMARKS).filter(([name]) => isWanted(name))) {
  for await (const [name, value] of await benchmark()) {
    results.set(name, value);
    console.log(`${name}: ${value.toFixed(2)}`);
  }
}
console.log(`\n${table(verdicts(results))}`);
