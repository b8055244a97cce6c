/** Throughput, delay and memory of tunnels. Runs are interleaved, so that noise hits all alike. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Lab } from '../lab/lab.ts';
import { cpuSeconds, iperf, maxMemoryMib, mbitsOf, pingTimes } from './probes.ts';
import type { Running, Setup } from './testbed.ts';
import { Trial, type Quantity, type Row, type Step } from './trial.ts';

/** By then V8 has freed the memory that start-up took. */
export const IDLE_MS = 20_000;
const IDLE_PINGS = { rounds: 4, count: 50 };
const LOADED_PING_INTERVAL_SECONDS = 0.02;
const SMALL_FLOOD_ROUNDS = 3;
const UDP_FLOOD = ['--udp', '--bitrate=0'];

/** A row, and what to measure on it. */
export interface Order {
  readonly setup: Setup;
  readonly quantities: ReadonlySet<Quantity>;
}

export function measure(orders: readonly Order[]): Promise<Row[]> {
  return Lab.with(async (lab) => {
    const trials = orders.map(({ setup, quantities }) => new Trial(setup, quantities));
    for (const trial of trials) await trial.start(lab);

    if (trials.some((trial) => trial.wants('idleMib'))) await sleep(IDLE_MS);
    await inTurns(trials, 'idleMib', () => 1, readIdleMemory);
    await inTurns(trials, 'pingMs', () => IDLE_PINGS.rounds, pingIdle);
    await inTurns(trials, 'tcpMbits', ({ streams }) => streams.rounds, stream);
    for (const trial of trials) {
      await trial.run(({ cableEnds }) => trial.setup.line?.verify?.(cableEnds));
    }

    for (const group of floodGroups(trials)) {
      await inTurns(group, 'udp64PerSecond', () => SMALL_FLOOD_ROUNDS, floodSmall);
      await inTurns(group, 'peakMib', () => 1, floodForPeak);
      await Promise.all(group.map((trial) => trial.stop()));
    }
    return trials.map((trial) => trial.toRow());
  });
}

async function inTurns(
  trials: readonly Trial[],
  quantity: Quantity,
  roundsOf: (trial: Trial) => number,
  step: Step,
): Promise<void> {
  const wanting = trials.filter((trial) => trial.wants(quantity));
  for (let round = 0; wanting.some((trial) => round < roundsOf(trial)); round++) {
    for (const trial of wanting) if (round < roundsOf(trial)) await trial.run(step);
  }
}

/** A tunnel that goes on working off a flood would slow the next, so it is flooded alone. */
function floodGroups(trials: readonly Trial[]): Trial[][] {
  const alone = trials.filter(({ setup }) => setup.tunnel.hasUnboundedQueue);
  return [trials.filter((trial) => !alone.includes(trial)), ...alone.map((trial) => [trial])];
}

function readIdleMemory({ daemons }: Running, trial: Trial): void {
  trial.record('idleMib', maxMemoryMib(daemons, 'VmRSS'));
}

async function pingIdle({ client, target }: Running, trial: Trial): Promise<void> {
  trial.record('pingMs', ...(await pingTimes(client, target, IDLE_PINGS.count)));
}

async function stream(running: Running, trial: Trial): Promise<void> {
  const { client, server, target, daemons } = running;
  const { seconds, options } = trial.streams;
  const before = cpuSeconds(daemons);
  const [received] = await Promise.all([
    iperf(client, server, target, `--time=${seconds}`, ...options),
    trial.wants('loadedPingMs') ? pingBesideStream(running, trial) : undefined,
  ]);
  trial.record('tcpMbits', mbitsOf(received));
  trial.record('cpuSecondsPerGb', (cpuSeconds(daemons) - before) / (received.bytes / 1e9));
}

async function pingBesideStream({ client, target }: Running, trial: Trial): Promise<void> {
  const { seconds, rampSeconds } = trial.streams;
  await sleep(1000 * rampSeconds);
  // ping runs behind its interval, and must end before the stream does.
  const count = Math.floor((0.7 * (seconds - rampSeconds)) / LOADED_PING_INTERVAL_SECONDS);
  const times = await pingTimes(client, target, count, LOADED_PING_INTERVAL_SECONDS);
  trial.record('loadedPingMs', ...times);
}

async function floodSmall({ client, server, target }: Running, trial: Trial): Promise<void> {
  const { bytes, seconds } = await iperf(client, server, target, ...UDP_FLOOD, '--length=64');
  trial.record('udp64PerSecond', bytes / 64 / seconds);
}

/** The peak covers TCP and both sizes of UDP, so it adds those that the row has not yet carried. */
async function floodForPeak(running: Running, trial: Trial): Promise<void> {
  const { client, server, target, daemons } = running;
  const loads = [
    ...(trial.wants('tcpMbits') ? [] : [[]]),
    ...(trial.wants('udp64PerSecond') ? [] : [[...UDP_FLOOD, '--length=64']]),
    [...UDP_FLOOD, '--length=1200'],
  ];
  for (const options of loads) {
    const { bytes } = await iperf(client, server, target, '--time=4', ...options);
    // An unbounded queue holds up iperf3's own report, and its peak is of interest all the same.
    if (!(bytes > 0) && !trial.setup.tunnel.hasUnboundedQueue) trial.record('peakMib', NaN);
  }
  trial.record('peakMib', maxMemoryMib(daemons, 'VmHWM'));
}
