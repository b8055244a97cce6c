/** Measures Weft and other tunnels in one run. Each argument picks benchmarks by a part of a name. */
import { cpus, release } from 'node:os';
import { messageOf, table } from '../../core/index.ts';
import { BENCHMARKS } from './benchmarks.ts';
import { ordersFor } from './comparisons.ts';
import { measure } from './measure.ts';
import { verdicts } from './targets.ts';
import type { Quantity, Row } from './trial.ts';

/** These take too long to run by default. */
const ONLY_BY_NAME = ['soak'];

interface Column {
  readonly quantity: Quantity;
  readonly title: string;
  readonly unit: string;
  readonly decimals: number;
}

const COLUMNS: readonly Column[] = [
  { quantity: 'tcpMbits', title: 'TCP', unit: 'Mbit/s', decimals: 1 },
  { quantity: 'cpuSecondsPerGb', title: 'CPU', unit: 's/GB', decimals: 1 },
  { quantity: 'udp64PerSecond', title: '64 B UDP', unit: '1/s', decimals: 0 },
  { quantity: 'pingMs', title: 'Ping', unit: 'ms', decimals: 3 },
  { quantity: 'loadedPingMs', title: 'Beside TCP', unit: 'ping ms', decimals: 2 },
  { quantity: 'firstPingMs', title: 'First', unit: 'ping ms', decimals: 0 },
  { quantity: 'idleMib', title: 'Idle', unit: 'MiB', decimals: 1 },
  { quantity: 'peakMib', title: 'Peak', unit: 'MiB', decimals: 1 },
];

function tableOf(rows: readonly Row[]): string {
  const columns = COLUMNS.filter(({ quantity }) =>
    rows.some(({ figures }) => figures.has(quantity)),
  );
  return table([
    ['', '', ...columns.map(({ title }) => title)],
    ['', 'Version', ...columns.map(({ unit }) => unit)],
    ...rows.map(({ name, version, figures }) => [
      name,
      version,
      ...columns.map(({ quantity, decimals }) => figures.get(quantity)?.toFixed(decimals) ?? ''),
    ]),
  ]);
}

const patterns = process.argv.slice(2).map((word) => new RegExp(word, 'i'));
const isWanted = (name: string): boolean =>
  patterns.length === 0
    ? !ONLY_BY_NAME.includes(name)
    : patterns.some((pattern) => pattern.test(name));

const orders = ordersFor(isWanted);
const benchmarks = Object.entries(BENCHMARKS).filter(([name]) => isWanted(name));
if (orders.length + benchmarks.length === 0) throw new Error('no benchmark has such a name');
if (process.getuid?.() !== 0) {
  throw new Error('the benchmark needs root, to make network namespaces');
}
// Every Node that starts would load those certificates, and no router has them.
delete process.env.NODE_EXTRA_CA_CERTS;
console.log(`${cpus().length} x ${cpus()[0].model}, Linux ${release()}, Node ${process.version}`);

const results = new Map<string, number>();
if (orders.length > 0) {
  for (const variable of ['WEFT_BASELINE', 'WIREGUARD_GO']) {
    if (!process.env[variable]) console.log(`${variable} is not set: its targets are left out`);
  }
  const rows = await measure(orders);
  console.log(`\n${tableOf(rows)}\n`);
  for (const { name, figures } of rows) {
    for (const [quantity, value] of figures) results.set(`${name}: ${quantity}`, value);
  }
}

const aborted: string[] = [];
for (const [title, benchmark] of benchmarks) {
  try {
    for await (const [name, value] of await benchmark()) {
      results.set(name, value);
      console.log(`${name}: ${value.toFixed(2)}`);
    }
  } catch (error) {
    console.error(`${title}: ${messageOf(error)}`);
    aborted.push(title);
  }
}

const lines = verdicts(results, aborted);
console.log(`\n${table(lines)}`);
if (lines.some((line) => line.includes('FAILED'))) process.exitCode = 1;
