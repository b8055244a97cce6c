/** Single measurements: iperf3 throughput, ping times, and a process's memory and CPU time. */
import { readFileSync, readdirSync } from 'node:fs';
import { eventually, type LabProcess, type LabHost } from '../lab/lab.ts';
import { median } from '../sim/scenario.ts';

const SECONDS = 2;
const STREAM_RUNS = 5;
const GIVE_UP_SECONDS = 60;

export type Figure = [name: string, value: number];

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

/** Gives NaN if the tunnel loses so much that iperf3 cannot report. */
export async function iperf(
  client: LabHost,
  server: LabHost,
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

export function untilPingAnswered(
  from: LabHost,
  target: string,
  limitMs?: number,
): Promise<string> {
  return eventually('a first ping', () => from.output('ping', '-nqc1', '-W0.1', target), limitMs);
}

/** The round-trip times of the answered pings, in milliseconds. */
export async function pingTimes(
  from: LabHost,
  target: string,
  count: number,
  interval = 0.01,
): Promise<number[]> {
  const output = await from.output('ping', `-nc${count}`, `-i${interval}`, target);
  return [...output.matchAll(/time=([\d.]+)/g)].map((match) => Number(match[1]));
}

/** The memory of the largest daemon: resident now (VmRSS), or at its peak (VmHWM). */
export function maxMemoryMib(daemons: readonly LabProcess[], field: 'VmRSS' | 'VmHWM'): number {
  const sizes = daemons.map(({ child }) => {
    const status = readFileSync(`/proc/${child.pid}/status`, 'latin1');
    return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) / 1024;
  });
  return Math.max(...sizes);
}

export function descriptorsOf({ child }: LabProcess): number {
  return readdirSync(`/proc/${child.pid}/fd`).length;
}

/** The CPU time of the daemons' threads, to the nanosecond, plus their children's, to the tick. */
export function cpuSeconds(daemons: readonly LabProcess[]): number {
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
