/** Single readings: of a stream, of pings, of a process. */
import { readFileSync, readdirSync } from 'node:fs';
import { eventually, type Job, type Place } from '../lab/lab.ts';
import { median } from '../sim/scenario.ts';

const SECONDS = 2;
const STREAM_RUNS = 5;
const GIVE_UP_SECONDS = 60;

interface Received {
  readonly bytes: number;
  readonly seconds: number;
}

export function mbitsOf({ bytes, seconds }: Received): number {
  return (bytes * 8) / seconds / 1e6;
}

export async function tcpMbits(...run: Parameters<typeof iperf>): Promise<number> {
  const runs: number[] = [];
  for (let i = 0; i < STREAM_RUNS; i++) runs.push(mbitsOf(await iperf(...run)));
  return median(runs);
}

/** NaN where the tunnel chokes so badly that iperf3 cannot report. */
export async function iperf(
  client: Place,
  server: Place,
  target: string,
  ...options: string[]
): Promise<Received> {
  const bind = server.namespace ? [] : ['--bind', '127.0.0.1'];
  const listener = server.start('iperf3', '--server', '--one-off', '--forceflush', ...bind);
  await eventually('iperf3 to listen', () => listener.stdout.includes('listening'));
  const run = ['iperf3', '--client', target, `--time=${SECONDS}`, '--json', ...options];
  const { status, stdout } = await client.run('timeout', `${GIVE_UP_SECONDS}`, ...run);
  await listener.stop();
  const report =
    status === 0 ? (JSON.parse(stdout) as { end: { sum_received?: Received } }) : undefined;
  return report?.end.sum_received ?? { bytes: NaN, seconds: NaN };
}

/** In milliseconds, of those that are answered. */
export async function pingTimes(
  from: Place,
  target: string,
  count: number,
  interval = 0.01,
): Promise<number[]> {
  const output = await from.output('ping', `-nc${count}`, `-i${interval}`, target);
  return [...output.matchAll(/time=([\d.]+)/g)].map((match) => Number(match[1]));
}

/** In MiB. */
export function largest(daemons: readonly Job[], field: 'VmRSS' | 'VmHWM'): number {
  const sizes = daemons.map(({ child }) => {
    const status = readFileSync(`/proc/${child.pid}/status`, 'latin1');
    return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) / 1024;
  });
  return Math.max(...sizes);
}

export function descriptorsOf({ child }: Job): number {
  return readdirSync(`/proc/${child.pid}/fd`).length;
}

/** Of all their threads, to the nanosecond, and of the programs that they ran, to the tick. */
export function cpuSeconds(daemons: readonly Job[]): number {
  const times = daemons.flatMap(({ child: { pid } }) => {
    const fieldsOf = (file: string): number[] =>
      readFileSync(`/proc/${pid}/${file}`, 'latin1').split(' ').map(Number);
    const threads = readdirSync(`/proc/${pid}/task`);
    return [
      ...threads.map((thread) => fieldsOf(`task/${thread}/schedstat`)[0] / 1e9),
      ...fieldsOf('stat')
        .slice(15, 17)
        .map((ticks) => ticks / 100),
    ];
  });
  return times.reduce((sum, seconds) => sum + seconds, 0);
}
