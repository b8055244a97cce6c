/** Throughput, delay and memory of tunnels. They take turns, so that a slow minute slows them all. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Lab, eventually, type Job, type Place } from '../lab/lab.ts';
import { median } from '../sim/scenario.ts';
import { cpuSeconds, iperf, largest, mbitsOf, pingTimes } from './probes.ts';
import type { Contestant } from './tunnels.ts';

const ROUNDS = 5;
/** By then V8 has let go of what starting took. */
export const IDLE_MS = 20_000;
const VETH_OFFLOADS = ['tx', 'sg', 'tso', 'gso', 'gro', 'tx-udp-segmentation'];

export interface Heat {
  readonly contestant: Contestant;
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
  /** Of all daemons together. */
  readonly cpuSecondsPerGb: number;
  readonly udp64PerSecond: number;
  /** Of the largest daemon. */
  readonly idleMib: number;
  readonly peakMib: number;
}

interface Running extends Pick<Figures, 'name' | 'version' | 'firstPingMs'> {
  readonly client: Place;
  readonly server: Place;
  readonly target: string;
  readonly daemons: readonly Job[];
}

export function nameOf({ contestant, relays, isPlainCable }: Heat): string {
  return `${contestant.name}${relays ? ', relayed' : ''}${isPlainCable ? ', plain veth' : ''}`;
}

export function measure(heats: readonly Heat[]): Promise<Figures[]> {
  return Lab.with(async (lab) => {
    const all: Running[] = [];
    for (const heat of heats) all.push(await start(lab, heat));
    await sleep(IDLE_MS);
    const idle = all.map(({ daemons }) => largest(daemons, 'VmRSS'));
    const pings = await inTurns(all, 2, ({ client, target }) => pingTimes(client, target, 100));
    const streams = await inTurns(all, ROUNDS, async ({ client, server, target, daemons }) => {
      const before = cpuSeconds(daemons);
      const received = await iperf(client, server, target);
      const perGb = (cpuSeconds(daemons) - before) / (received.bytes / 1e9);
      return { mbits: mbitsOf(received), perGb };
    });

    const figures: Figures[] = [];
    for (const [i, { name, version, firstPingMs, ...running }] of all.entries()) {
      figures.push({
        name,
        version,
        firstPingMs,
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

async function start(lab: Lab, heat: Heat): Promise<Running> {
  const { contestant, relays = 0, isPlainCable } = heat;
  const places = Array.from({ length: relays + 2 }, () => lab.addNamespace());
  const cables = places
    .slice(1)
    .map((place, i) => ({ from: i, to: i + 1, plugs: lab.cable(places[i], place) }));
  for (const { from, to, plugs } of isPlainCable ? cables : []) {
    const settings = VETH_OFFLOADS.flatMap((name) => [name, 'off']);
    for (const end of [from, to]) {
      await places[end].output('ethtool', '-K', plugs[0].device, ...settings);
    }
  }
  const [client, server] = [places[0], places[places.length - 1]];
  const prepared = await contestant.prepare({ lab, places, cables });
  const { target } = prepared;
  const startedAt = performance.now();
  const daemons = await prepared.start();
  await eventually('a first ping', () => client.output('ping', '-nqc1', '-W0.1', target), 40_000);
  const firstPingMs = performance.now() - startedAt;
  const version =
    contestant.version ??
    (await client.output('dpkg-query', '-Wf', '${Version}', `${contestant.package}`));
  return { name: nameOf(heat), version, firstPingMs, client, server, target, daemons };
}

async function inTurns<T>(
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

/** It ends the daemons, since some go on working off a flood for a long time. */
async function flood({
  client,
  server,
  target,
  daemons,
}: Pick<Running, 'client' | 'server' | 'target' | 'daemons'>): Promise<
  Pick<Figures, 'udp64PerSecond' | 'peakMib'>
> {
  const flags = ['--udp', '--bitrate=0', '--time=4'];
  const small = await iperf(client, server, target, ...flags, '--length=64');
  await iperf(client, server, target, ...flags, '--length=1200');
  const peakMib = largest(daemons, 'VmHWM');
  await Promise.all(daemons.map((daemon) => daemon.stop()));
  return { udp64PerSecond: small.bytes / 64 / small.seconds, peakMib };
}
