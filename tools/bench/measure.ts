import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Lab, eventually, type Job, type Place } from '../lab/lab.ts';
import type { Contestant } from './tunnels.ts';

const TCP_RUNS = 3;
const SECONDS = 4;
const IDLE_MS = 3000;
const TICKS_PER_SECOND = 100;

export interface Figures {
  readonly name: string;
  readonly version: string;
  readonly relays: number;
  readonly firstPingMs: number;
  readonly pingMs: number;
  readonly tcpMbits: number;
  /** Of all daemons together. */
  readonly cpuSecondsPerGb: number;
  readonly udp64PerSecond: number;
  /** Of the largest daemon. */
  readonly idleMib: number;
  readonly peakMib: number;
}

interface Received {
  readonly bytes: number;
  readonly seconds: number;
}

export function measure(contestant: Contestant, relays: number): Promise<Figures> {
  return Lab.with(async (lab) => {
    const places = Array.from({ length: relays + 2 }, () => lab.addNamespace());
    const cables = places
      .slice(1)
      .map((place, i) => ({ from: i, to: i + 1, plugs: lab.cable(places[i], place) }));
    const [client, server] = [places[0], places[places.length - 1]];
    const prepared = await contestant.prepare({ lab, places, cables });
    const { target } = prepared;

    const startedAt = performance.now();
    const daemons = await prepared.start();
    await eventually('a first ping', () => client.output('ping', '-nqc1', '-W0.1', target), 40_000);
    const firstPingMs = performance.now() - startedAt;

    await sleep(IDLE_MS);
    const idleMib = largest(daemons, 'VmRSS');
    const pings = (await client.output('ping', '-nc200', '-i0.01', target)).matchAll(
      /time=([\d.]+)/g,
    );

    const ticksBefore = cpuTicks(daemons);
    const runs = await tcpRuns(client, server, target);
    const gigabytes = runs.reduce((sum, run) => sum + run.bytes, 0) / 1e9;
    const cpuSecondsPerGb = (cpuTicks(daemons) - ticksBefore) / TICKS_PER_SECOND / gigabytes;
    const small = await iperf(client, server, target, '--udp', '--bitrate=0', '--length=64');
    await iperf(client, server, target, '--udp', '--bitrate=0', '--length=1200');

    return {
      name: contestant.name,
      version:
        contestant.version ??
        (await client.output('dpkg-query', '-Wf', '${Version}', `${contestant.package}`)),
      relays,
      firstPingMs,
      pingMs: median([...pings].map((match) => Number(match[1]))),
      tcpMbits: median(runs.map(mbitsOf)),
      cpuSecondsPerGb,
      udp64PerSecond: small.bytes / 64 / small.seconds,
      idleMib,
      peakMib: largest(daemons, 'VmHWM'),
    };
  });
}

export function mbitsOf({ bytes, seconds }: Received): number {
  return (bytes * 8) / seconds / 1e6;
}

export async function tcpMbits(...run: Parameters<typeof iperf>): Promise<number> {
  return median((await tcpRuns(...run)).map(mbitsOf));
}

async function tcpRuns(...run: Parameters<typeof iperf>): Promise<Received[]> {
  const runs: Received[] = [];
  for (let i = 0; i < TCP_RUNS; i++) runs.push(await iperf(...run));
  return runs;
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
  const { status, stdout } = await client.run('timeout', `${SECONDS + 30}`, ...run);
  await listener.stop();
  const report =
    status === 0 ? (JSON.parse(stdout) as { end: { sum_received?: Received } }) : undefined;
  return report?.end.sum_received ?? { bytes: NaN, seconds: NaN };
}

export function median(values: readonly number[]): number {
  return [...values].sort((a, b) => a - b)[values.length >> 1];
}

export function largest(daemons: readonly Job[], field: 'VmRSS' | 'VmHWM'): number {
  const sizes = daemons.map(({ child }) => {
    const status = readFileSync(`/proc/${child.pid}/status`, 'latin1');
    return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) / 1024;
  });
  return Math.max(...sizes);
}

function cpuTicks(daemons: readonly Job[]): number {
  return daemons.reduce((sum, { child }) => {
    const [user, system] = readFileSync(`/proc/${child.pid}/stat`, 'latin1')
      .split(' ')
      .slice(13, 15);
    return sum + Number(user) + Number(system);
  }, 0);
}
