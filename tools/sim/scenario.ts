/** What the simulator's scenarios share. */
import type { Options, Values } from '../../core/index.ts';
import type { SimNode } from './sim-node.ts';
import type { Simulation } from './simulation.ts';
import type { Traffic } from './traffic.ts';

const ROUTING_SETTLES_MS = 8000;
const POLL_MS = 100;

export interface RunContext {
  readonly simulation: Simulation;
  readonly traffic: Traffic;
  /** How many flows, gets or searches to run. */
  readonly pairs: number;
  /** Names the phase that begins, for the progress line. */
  beginPhase(this: void, phase: string): void;
}

export interface Scenario<Args extends Options = Options, Figures extends object = object> {
  run(context: RunContext, args: Values<Args>): Promise<Figures>;
  rows(figures: Figures): string[][];
}

export function percent(share: number): string {
  // Rounded down, so that any loss shows as less than 100%.
  return `${Math.floor(share * 10_000) / 100}%`;
}

export function median(values: readonly number[]): number {
  return [...values].sort((a, b) => a - b)[values.length >> 1] ?? NaN;
}

export function pick<T>({ world }: Simulation, items: readonly T[]): T {
  return items[world.random.below(items.length)];
}

export async function bootRouting({ simulation, beginPhase }: RunContext): Promise<void> {
  beginPhase('cold start');
  await simulation.restore();
  await simulation.advance(ROUTING_SETTLES_MS);
}

export async function enablePlugins(
  context: RunContext,
  plugins: readonly string[],
  settleMs: number,
): Promise<void> {
  const { simulation } = context;
  context.beginPhase(`starting ${plugins.join(', ')}`);
  simulation.setPlugins(Object.fromEntries(plugins.map((name) => [name, true])));
  for (const node of simulation.running) await node.reload();
  await simulation.advance(settleMs);
}

/** Starts `count` tasks evenly over some time, and lets time pass until all are done. */
export async function runStaggered<T>(
  simulation: Simulation,
  overMs: number,
  count: number,
  task: (index: number) => Promise<T>,
): Promise<T[]> {
  const { clock } = simulation.world;
  const start = (i: number): Promise<T> =>
    new Promise<void>((resolve) => clock.setTimer((overMs * i) / count, resolve)).then(() =>
      task(i),
    );
  const all = Promise.all(Array.from({ length: count }, (_, i) => start(i)));
  let isSettled = false;
  const settle = (): boolean => (isSettled = true);
  all.then(settle, settle);
  while (!isSettled) await simulation.advance(POLL_MS);
  return all;
}

export function randomShare(
  { world }: Simulation,
  nodes: readonly SimNode[],
  share: number,
): SimNode[] {
  return world.random.shuffled(nodes).slice(0, Math.round(nodes.length * share));
}
