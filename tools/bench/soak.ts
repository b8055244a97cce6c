/** Looks for leaks in a hub that keeps running while its peers restart, flap and send. */
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { statsCommand, statusCommand } from '../../core/index.ts';
import { reloadCommand } from '../weft/daemon/commands.ts';
import { Lab, eventually } from '../lab/lab.ts';
import type { LabRouter } from '../lab/router.ts';
import { WIRES, connect } from '../lab/wires.ts';
import { median } from '../sim/scenario.ts';
import { cpuSeconds, descriptorsOf, iperf, maxMemoryMib, mbitsOf, type Figure } from './probes.ts';
import { QUICKJS_BUILD, THIS_BUILD, routersIn } from './tunnels.ts';

const MINUTES = Number(process.env.SOAK_MINUTES ?? 60);
const BUILD = process.env.WEFT_ENGINE === 'quickjs' ? QUICKJS_BUILD : THIS_BUILD;
const PARTS = 6;
/** The pause after each round, which leaves the machine mostly idle. */
const REST_MS = 3000;

const STEADY_TCP = ['--bitrate=50M'];
const SMALL_UDP = ['--udp', '--bitrate=5M', '--length=100'];
/** Only a stream at full speed fills batches and queues. */
const BURST = ['--time=1'];
/** Their number is prime to the numbers of faults and of spokes, so each load meets all of those. */
const LOADS = [STEADY_TCP, SMALL_UDP, STEADY_TCP, SMALL_UDP, BURST];

/** The hub after one round. */
interface Sample {
  readonly minute: number;
  readonly mib: number;
  readonly descriptors: number;
  readonly load: readonly string[];
  /** NaN if the load did not get through. */
  readonly mbits: number;
}

export function soak(): Promise<Figure[]> {
  return Lab.with(async (lab) => {
    const [hub, ...spokes] = routersIn(lab, 5, BUILD);
    const devices = [WIRES.udp, WIRES.udp, WIRES.tcp, WIRES.ethernet].map((wire, i) => {
      const nics = lab.cable(spokes[i].place, hub.place);
      connect(wire, spokes[i], hub, nics);
      return nics[0].device;
    });
    for (const router of [hub, ...spokes]) {
      router.add('node', 'node', { rekey_interval: '10' });
      router.add('plugin', 'sampling', {});
      await router.start();
    }
    const config = readFileSync(hub.config);
    const daemon = hub.daemon!;
    const samples: Sample[] = [];
    const startedAt = performance.now();
    const minuteNow = (): number => (performance.now() - startedAt) / 60_000;

    for (let round = 0, minute = 0; minute < MINUTES; round++, minute = minuteNow()) {
      const [victim, from, to] = [0, 1, 2].map((i) => spokes[(round + i) % spokes.length]);
      const load = LOADS[round % LOADS.length];
      writeFileSync(hub.config, config);
      const [, mbits] = await Promise.all([
        injectFault(victim, devices[round % spokes.length], round),
        reconfigure(hub, round).then(() => generateLoad(hub, from, to, round, load)),
      ]);
      await eventually('its return', () =>
        hub.place.output('ping', '-nqc1', '-W0.2', victim.address),
      );
      const mib = maxMemoryMib([daemon], 'VmRSS');
      samples.push({ minute, mib, descriptors: descriptorsOf(daemon), load, mbits });
      await sleep(REST_MS);
    }
    await assertNoErrors(hub);
    return [
      ...summarize(samples),
      ['Soak, MiB at peak', maxMemoryMib([daemon], 'VmHWM')],
      ['Soak, hub, % of a core', (100 * cpuSeconds([daemon])) / (60 * minuteNow())],
    ];
  });
}

function summarize(samples: readonly Sample[]): Figure[] {
  const medianOfEachPart = (name: string, valueOf: (sample: Sample) => number): Figure[] =>
    Array.from({ length: PARTS }, (_, i) => {
      const part = samples.filter(({ minute }) => Math.floor((PARTS * minute) / MINUTES) === i);
      return [`Soak, ${name}, sixth ${i + 1}`, median(part.map(valueOf))];
    });
  const carried = samples.filter(({ mbits }) => mbits > 0);
  const bursts = carried.filter(({ load }) => load === BURST);
  const secondHalf = samples.filter(({ minute }) => minute >= MINUTES / 2);
  return [
    ['Soak, rounds', samples.length],
    ['Soak, rounds whose load failed', samples.length - carried.length],
    ['Soak, bursts, Mbit/s', median(bursts.map(({ mbits }) => mbits))],
    ...medianOfEachPart('MiB', ({ mib }) => mib),
    ...medianOfEachPart('descriptors', ({ descriptors }) => descriptors),
    ['Soak, slope over the second half, MiB an hour', 60 * mibPerMinute(secondHalf)],
  ];
}

/** The Theil-Sen estimator, which the spikes that bursts leave do not sway. */
function mibPerMinute(samples: readonly Sample[]): number {
  const slopes = samples.flatMap((earlier, i) =>
    samples
      .slice(i + 1)
      .map((later) => (later.mib - earlier.mib) / (later.minute - earlier.minute)),
  );
  return median(slopes);
}

async function injectFault(victim: LabRouter, device: string, round: number): Promise<void> {
  if (round % 3 === 0) {
    victim.place.ip('link', 'set', device, 'down');
    await sleep(2500);
    return victim.place.ip('link', 'set', device, 'up');
  }
  await victim.daemon!.stop(round % 3 === 1 ? 'SIGKILL' : 'SIGTERM');
  await victim.start();
}

/** Each of these changes restarts a plugin. */
async function reconfigure(hub: LabRouter, round: number): Promise<void> {
  hub.add('plugin', 'tun', { mtu: String(1380 - (round % 2)) });
  hub.add('announce', null, { pattern: `hub/${round}` });
  hub.add('service', null, { name: `port${round}`, address: '80', allow: '*' });
  hub.add('plugin', 'metrics', { enabled: String(round % 2) });
  await hub.call(reloadCommand);
}

/** Gives the Mbit/s that the load reached. */
async function generateLoad(
  hub: LabRouter,
  from: LabRouter,
  to: LabRouter,
  round: number,
  load: readonly string[],
): Promise<number> {
  const target = round % 2 === 0 ? to : hub;
  const [received] = await Promise.all([
    iperf(from.place, target.place, target.address, ...load),
    to.weft('dht', 'put', `key${round}`, 'x'.repeat(1000), '--ttl=60'),
    from.weft('search', `hub/${round}`, '--timeout=1'),
    hub.weft('map'),
  ]);
  return mbitsOf(received);
}

async function assertNoErrors(hub: LabRouter): Promise<void> {
  const { plugins } = await hub.call(statusCommand);
  const errors = (await hub.call(statsCommand))['kernel.internal_errors'];
  if (errors > 0 || plugins.some(({ failures }) => failures > 0)) {
    throw new Error(`the hub met errors:\n${hub.daemon!.stderr.replace(/.* info .*\n/g, '')}`);
  }
}
