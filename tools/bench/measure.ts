/** Throughput, delay and memory of tunnels. Runs are interleaved, so that noise hits all alike. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Lab, type LabProcess, type LabHost } from '../lab/lab.ts';
import { median } from '../sim/scenario.ts';
import {
  cpuSeconds,
  iperf,
  maxMemoryMib,
  mbitsOf,
  pingTimes,
  untilPingAnswered,
} from './probes.ts';
import type { Tunnel } from './tunnels.ts';

const ROUNDS = 5;
/** By then V8 has freed the memory that start-up took. */
export const IDLE_MS = 20_000;
const VETH_OFFLOADS = ['tx', 'sg', 'tso', 'gso', 'gro', 'tx-udp-segmentation'];

/** One row of the comparison: a tunnel, and the path that it runs over. */
export interface Setup {
  readonly tunnel: Tunnel;
  readonly relays?: number;
  /** The cables do no segmenting or checksums, like a plain network card. */
  readonly isPlainCable?: boolean;
}

export interface Figures {
  readonly name: string;
  readonly version: string;
  readonly firstPingMs: number;
  readonly pingMs: number;
  readonly tcpMbits: number;
  /** The sum over all daemons. */
  readonly cpuSecondsPerGb: number;
  readonly udp64PerSecond: number;
  /** The memory of the largest daemon. */
  readonly idleMib: number;
  readonly peakMib: number;
}

interface Running extends Pick<Figures, 'name' | 'version' | 'firstPingMs'> {
  readonly client: LabHost;
  readonly server: LabHost;
  readonly target: string;
  readonly daemons: readonly LabProcess[];
}

export function nameOf({ tunnel, relays, isPlainCable }: Setup): string {
  return `${tunnel.name}${relays ? ', relayed' : ''}${isPlainCable ? ', plain veth' : ''}`;
}

export function measure(setups: readonly Setup[]): Promise<Figures[]> {
  return Lab.with(async (lab) => {
    const all: Running[] = [];
    for (const setup of setups) all.push(await start(lab, setup));
    await sleep(IDLE_MS);
    const idle = all.map(({ daemons }) => maxMemoryMib(daemons, 'VmRSS'));
    const pings = await interleave(all, 2, ({ client, target }) => pingTimes(client, target, 100));
    const streams = await interleave(all, ROUNDS, async ({ client, server, target, daemons }) => {
      const before = cpuSeconds(daemons);
      const received = await iperf(client, server, target);
      const perGb = (cpuSeconds(daemons) - before) / (received.bytes / 1e9);
      return { mbits: mbitsOf(received), perGb };
    });

    const figures: Figures[] = [];
    for (const [i, running] of all.entries()) {
      figures.push({
        name: running.name,
        version: running.version,
        firstPingMs: running.firstPingMs,
        pingMs: median(pings[i].flat()),
        tcpMbits: median(streams[i].map(({ mbits }) => mbits)),
        cpuSecondsPerGb: median(streams[i].map(({ perGb }) => perGb)),
        idleMib: idle[i],
        ...(await flood(running)),
      });
    }
    return figures;
  });
}

async function start(lab: Lab, setup: Setup): Promise<Running> {
  const { tunnel, relays = 0, isPlainCable } = setup;
  const hosts = Array.from({ length: relays + 2 }, () => lab.addNamespace());
  const cables = hosts
    .slice(1)
    .map((host, i) => ({ from: i, to: i + 1, nics: lab.cable(hosts[i], host) }));
  for (const { from, to, nics } of isPlainCable ? cables : []) {
    const settings = VETH_OFFLOADS.flatMap((name) => [name, 'off']);
    for (const end of [from, to]) {
      await hosts[end].output('ethtool', '-K', nics[0].device, ...settings);
    }
  }
  const [client, server] = [hosts[0], hosts[hosts.length - 1]];
  const prepared = await tunnel.prepare({ lab, hosts, cables });
  const { target } = prepared;
  const startedAt = performance.now();
  const daemons = await prepared.start();
  await untilPingAnswered(client, target, 40_000);
  const firstPingMs = performance.now() - startedAt;
  const version =
    tunnel.version ?? (await client.output('dpkg-query', '-Wf', '${Version}', `${tunnel.package}`));
  return { name: nameOf(setup), version, firstPingMs, client, server, target, daemons };
}

async function interleave<T>(
  all: readonly Running[],
  rounds: number,
  run: (one: Running) => Promise<T>,
): Promise<T[][]> {
  const results = all.map((): T[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [i, one] of all.entries()) results[i].push(await run(one));
  }
  return results;
}

/** Stops the daemons afterwards, since some go on working off a flood for a long time. */
async function flood(running: Running): Promise<Pick<Figures, 'udp64PerSecond' | 'peakMib'>> {
  const { client, server, target, daemons } = running;
  const flags = ['--udp', '--bitrate=0', '--time=4'];
  const small = await iperf(client, server, target, ...flags, '--length=64');
  await iperf(client, server, target, ...flags, '--length=1200');
  const peakMib = maxMemoryMib(daemons, 'VmHWM');
  await Promise.all(daemons.map((daemon) => daemon.stop()));
  return { udp64PerSecond: small.bytes / 64 / small.seconds, peakMib };
}
