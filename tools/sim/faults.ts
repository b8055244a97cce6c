/** Injects faults while traffic runs, and measures how soon the network recovers. */
import { sizeCommand } from '../../plugins/routing/manifest.ts';
import { distancesFrom } from '../map/graph/graph.ts';
import { percent, type RunContext } from './scenario.ts';
import type { Pair, Simulation } from './simulation.ts';
import { ROUND_MS, deliveryOf, mean, type Round } from './traffic.ts';

export const FAULTS = ['tenth', 'landmarks', 'partition', 'churn', 'link'] as const;
export type Fault = (typeof FAULTS)[number];

const WARM_UP_MS = 3000;
const HEAL_MS = 10_000;
const CHURN = { durationMs: 30_000, sharePerSecond: 0.005, downMs: 10_000 };
const LINKS_TRIED = 10;

export interface Recovery {
  /** The delivery ratio 10 s after the change, among the pairs that are still connected. */
  delivery: number;
  /** The same for pairs that have no session until then. */
  newPairsDelivery: number;
  /** From the change until no more packets are lost; null if they still are. */
  healSeconds: number | null;
}

export interface FaultFigures {
  fault: Fault;
  after?: Recovery;
  /** The recovery after every node and link has been restored. */
  restored?: Recovery;
  /** Churn only: the delivery ratio during the churn, among connected pairs. */
  deliveryDuring?: number;
  /** A link only: the share of nodes that received an update about its failure. */
  reachMean?: number;
  reachMax?: number;
}

export async function measureFault(context: RunContext, fault: Fault): Promise<FaultFigures> {
  const { simulation, traffic } = context;
  context.beginPhase(`fault: ${fault}`);
  if (fault === 'link') return { fault, ...(await measureReach(simulation)) };

  const pairs = simulation.randomPairs(context.pairs);
  await traffic.sendFor(pairs, WARM_UP_MS);
  const during =
    fault === 'churn'
      ? { deliveryDuring: await churn(context, pairs) }
      : await injectFault(simulation, fault);
  const after = await measureRecovery(context, pairs);
  await simulation.restore();
  return { fault, ...during, after, restored: await measureRecovery(context, pairs) };
}

async function injectFault(
  simulation: Simulation,
  fault: 'tenth' | 'landmarks' | 'partition',
): Promise<undefined> {
  const { nodes, links, topology, world } = simulation;
  if (fault === 'tenth') {
    for (const node of world.random.shuffled(nodes).slice(0, Math.ceil(nodes.length / 10))) {
      node.crash();
    }
  } else if (fault === 'landmarks') {
    const reports = await simulation.askAll(sizeCommand);
    for (const node of nodes.filter((_, i) => reports[i].isLandmark)) node.crash();
  } else {
    const distances = distancesFrom(topology, world.random.below(nodes.length));
    const nearestFirst = [...nodes.keys()].sort((a, b) => distances[a] - distances[b]);
    const half = new Set(nearestFirst.slice(0, nodes.length / 2));
    for (const link of links) {
      if (half.has(link[0]) !== half.has(link[1])) simulation.setCut(link, true);
    }
  }
}

/** Nodes crash at a steady rate, and boot again with no state. */
async function churn({ simulation, traffic }: RunContext, pairs: readonly Pair[]): Promise<number> {
  const { nodes, world } = simulation;
  const bootAt = new Map<number, number>();
  const sent: { round: Round; shortest: number[] }[] = [];
  for (let now = 0; now < CHURN.durationMs; now += ROUND_MS) {
    for (const [index, node] of nodes.entries()) {
      if (bootAt.get(index) === now) {
        await node.boot();
      } else if (node.isRunning && world.random.next() < (CHURN.sharePerSecond * ROUND_MS) / 1000) {
        node.crash();
        bootAt.set(index, now + CHURN.downMs);
      }
    }
    sent.push({ shortest: simulation.shortestHops(pairs), round: await traffic.send(pairs) });
  }
  return mean(sent.slice(0, -1).map(({ round, shortest }) => deliveryOf([round], shortest)));
}

async function measureRecovery(
  { simulation, traffic, pairs: count }: RunContext,
  pairs: readonly Pair[],
): Promise<Recovery> {
  const changedAt = simulation.seconds;

  const shortest = simulation.shortestHops(pairs);
  const rounds = await traffic.sendFor(pairs, HEAL_MS);
  const newPairs = simulation.randomPairs(count).filter(([from, to]) => {
    const { node } = simulation.nodes[from];
    return !node.mesh.sessions.get(simulation.nodes[to].address);
  });
  const newShortest = simulation.shortestHops(newPairs);
  const last = await traffic.send([...pairs, ...newPairs]);
  await traffic.drain();

  const lossless =
    [...rounds, last].findLastIndex((round) => deliveryOf([round], shortest) < 1) + 1;
  return {
    delivery: deliveryOf([last], shortest),
    newPairsDelivery: deliveryOf([last], [...pairs.map(() => -1), ...newShortest]),
    healSeconds: lossless > rounds.length ? null : [...rounds, last][lossless].sentAt - changedAt,
  };
}

async function measureReach(
  simulation: Simulation,
): Promise<{ reachMean: number; reachMax: number }> {
  const { nodes, links, world } = simulation;
  const updates = (): number[] => nodes.map((node) => node.counter('routing.updates_received'));
  const reaches: number[] = [];
  for (const link of world.random.shuffled(links).slice(0, LINKS_TRIED)) {
    const before = updates();
    simulation.setCut(link, true);
    await simulation.advance(HEAL_MS);
    reaches.push(updates().filter((count, i) => count > before[i]).length / nodes.length);
    simulation.setCut(link, false);
    await simulation.advance(HEAL_MS);
  }
  return { reachMean: mean(reaches), reachMax: Math.max(...reaches) };
}

export function faultRows(figures: FaultFigures): string[][] {
  const { fault, after, restored, deliveryDuring, reachMean, reachMax = 0 } = figures;
  const recovery = ({ delivery, newPairsDelivery, healSeconds }: Recovery): string =>
    `${percent(delivery)}, new pairs ${percent(newPairsDelivery)}` +
    (healSeconds === null ? '' : `, healed in ${healSeconds.toFixed(1)} s`);
  const reach = (average: number): string => `mean ${percent(average)}, most ${percent(reachMax)}`;
  return [
    ...(deliveryDuring === undefined ? [] : [['Delivery during churn', percent(deliveryDuring)]]),
    ...(after ? [[`10 s after "${fault}"`, recovery(after)]] : []),
    ...(restored ? [['10 s after its repair', recovery(restored)]] : []),
    ...(reachMean === undefined ? [] : [['Nodes that hear of a dead link', reach(reachMean)]]),
  ];
}
