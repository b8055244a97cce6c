/** The standard run: a cold start, an idle spell, then flows between random pairs. */
import { list, option, types } from '../../core/index.ts';
import { sizeCommand } from '../../plugins/routing/manifest.ts';
import { FAULTS, faultRows, measureFault, type FaultFigures } from './faults.ts';
import { percent, type Scenario, type RunContext } from './scenario.ts';
import { deliveryOf, mean, percentile, stretchesOf } from './traffic.ts';

const CONVERGE_LIMIT_SECONDS = 60;
/** Long enough for the flows of the cold start to expire. */
const QUIET_DOWN_MS = 40_000;
const FLOW_MS = 8000;
/** Long enough for nodes to expire what they learned while the last wave settled. */
const WAVE_MS = 3000;

export interface RoutingFigures {
  nodes: number;
  links: number;
  /** From the last power-on until every pair has had a packet; null if some never did. */
  convergeSeconds: number | null;
  startBytesPerNode: number;
  idleBytesPerNodeSecond: number;
  /** The share of the flows' packets that arrived, first packets included. */
  delivery: number;
  firstStretchMean: number;
  stretchMean: number;
  stretchP99: number;
  knownNodesMean: number;
  knownNodesMax: number;
  landmarks: number;
  sizeEstimateMin: number;
  sizeEstimateMax: number;
}

export const ROUTING_ARGS = {
  idle: option(
    types.integer(10, 86_400),
    '60',
    'For "routing": seconds over which idle traffic is measured.',
  ),
  waves: option(
    types.integer(1, 100),
    '1',
    'For "routing": power the nodes on in so many groups, which takes less memory.',
  ),
  fault: list(
    types.oneOf(...FAULTS),
    [],
    'For "routing": what to break afterwards, one after another.',
  ),
};

export const routingScenario: Scenario<
  typeof ROUTING_ARGS,
  RoutingFigures & { faults: FaultFigures[] }
> = {
  async run(context, { idle, waves, fault }) {
    await bootEarlyWaves(context, waves);
    const figures = await measureRouting(context, idle);
    const faults: FaultFigures[] = [];
    for (const one of fault) faults.push(await measureFault(context, one));
    return { ...figures, faults };
  },
  rows: (figures) => [...routingRows(figures), ...figures.faults.flatMap(faultRows)],
};

async function bootEarlyWaves(
  { simulation, beginPhase }: RunContext,
  waves: number,
): Promise<void> {
  const { nodes } = simulation;
  for (let wave = 1; wave < waves; wave++) {
    beginPhase(`wave ${wave} of ${waves}`);
    for (const node of nodes.slice(0, (nodes.length * wave) / waves)) {
      if (!node.isRunning) await node.boot();
    }
    await simulation.advance(WAVE_MS);
  }
}

async function measureRouting(context: RunContext, idleSeconds: number): Promise<RoutingFigures> {
  const { simulation, traffic, beginPhase } = context;
  const { nodes, links } = simulation;
  const bytesPerNode = (): number => mean(nodes.map(({ host }) => host.sentBytes));

  beginPhase('cold start');
  await simulation.restore();
  const convergeSeconds = await timeToFullDelivery(context);

  beginPhase('idle');
  await simulation.advance(QUIET_DOWN_MS);
  const startBytesPerNode = bytesPerNode();
  await simulation.advance(idleSeconds * 1000);
  const idleBytesPerNodeSecond = (bytesPerNode() - startBytesPerNode) / idleSeconds;

  beginPhase('flows');
  const pairs = simulation.randomPairs(context.pairs);
  const shortest = simulation.shortestHops(pairs);
  const rounds = await traffic.sendFor(pairs, FLOW_MS);
  const reports = await simulation.askAll(sizeCommand);
  await traffic.drain();

  const stretches = stretchesOf(rounds[rounds.length - 1], shortest);
  const known = reports.map(({ knownNodes }) => knownNodes);
  const sizes = reports.map(({ size }) => size);
  return {
    nodes: nodes.length,
    links: links.length,
    convergeSeconds,
    startBytesPerNode,
    idleBytesPerNodeSecond,
    delivery: deliveryOf(rounds, shortest),
    firstStretchMean: mean(stretchesOf(rounds[0], shortest)),
    stretchMean: mean(stretches),
    stretchP99: percentile(stretches, 0.99),
    knownNodesMean: mean(known),
    knownNodesMax: Math.max(...known),
    landmarks: reports.filter(({ isLandmark }) => isLandmark).length,
    sizeEstimateMin: Math.min(...sizes),
    sizeEstimateMax: Math.max(...sizes),
  };
}

async function timeToFullDelivery(context: RunContext): Promise<number | null> {
  const { simulation, traffic } = context;
  const pairs = simulation.randomPairs(context.pairs);
  const startedAt = simulation.seconds;
  const rounds = [await traffic.send(pairs)];
  while (simulation.seconds - startedAt < CONVERGE_LIMIT_SECONDS) {
    const firstArrivals = pairs.map((_, pair) =>
      Math.min(...rounds.map(({ arrivedAt }) => arrivedAt[pair])),
    );
    const last = firstArrivals.reduce((a, b) => Math.max(a, b), 0);
    if (last < Infinity) return last - startedAt;
    rounds.push(await traffic.send(pairs));
  }
  return null;
}

function routingRows(figures: RoutingFigures): string[][] {
  const { convergeSeconds, stretchMean, stretchP99, knownNodesMean, knownNodesMax } = figures;
  return [
    ['Nodes, links, landmarks', `${figures.nodes}, ${figures.links}, ${figures.landmarks}`],
    [
      'Cold start to full delivery',
      convergeSeconds === null ? 'never' : `${convergeSeconds.toFixed(1)} s`,
    ],
    ['Sent while starting', `${(figures.startBytesPerNode / 1000).toFixed(0)} kB a node`],
    ['Sent when idle', `${figures.idleBytesPerNodeSecond.toFixed(1)} bytes a node and second`],
    ['Delivery', percent(figures.delivery)],
    ['Stretch, first packet', `mean ${figures.firstStretchMean.toFixed(3)}`],
    [
      'Stretch, lasting flow',
      `mean ${stretchMean.toFixed(3)}, 99th percentile ${stretchP99.toFixed(3)}`,
    ],
    ['Nodes known to one node', `mean ${knownNodesMean.toFixed(0)}, most ${knownNodesMax}`],
    ['Size estimates', `${figures.sizeEstimateMin} to ${figures.sizeEstimateMax}`],
  ];
}
