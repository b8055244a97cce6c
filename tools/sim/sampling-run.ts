/** Samples drawn while a tenth of the nodes flood pushes, and what the three plugins cost when idle. */
import { Contact, ignoreFailure, option, types } from '../../core/index.ts';
import { GROUP_TAG_BYTES, pushTopic } from '../../plugins/sampling/wire.ts';
import {
  bootRouting,
  percent,
  pick,
  randomShare,
  runStaggered,
  enablePlugins,
  type Scenario,
} from './scenario.ts';
import type { SimNode } from './sim-node.ts';
import type { Simulation } from './simulation.ts';
import { mean } from './traffic.ts';

const GOSSIP_MS = 200_000;
const SAMPLE_SIZE = 10;
const BASELINE_MS = 120_000;
const FIRST_HOUR_MS = 3600_000;
const IDLE_MS = 2 * 3600_000;

export const FLOOD_ARGS = {
  flood: option(
    types.number(0.01, 100),
    '2',
    'For "sampling": pushes a second from each flooding node.',
  ),
};

export interface SamplingFigures {
  nodes: number;
  samples: number;
  /** The flooders' share of the honest nodes' samples. Without bias it is a tenth. */
  floodersShare: number;
  /** The share of the nodes that turned up in a sample, and what uniform draws would give. */
  coverage: number;
  uniformCoverage: number;
}

export const samplingScenario: Scenario<typeof FLOOD_ARGS, SamplingFigures> = {
  async run(context, { flood }) {
    const { simulation } = context;
    const { nodes } = simulation;
    await bootRouting(context);
    const flooders = randomShare(simulation, nodes, 0.1);
    const honest = nodes.filter((node) => !flooders.includes(node));
    for (const flooder of flooders) startFlood(simulation, flooder, honest, flood);
    await enablePlugins(context, ['sampling'], GOSSIP_MS);

    context.beginPhase('drawing');
    const drawOne = (): Promise<Contact[]> =>
      pick(simulation, honest).service('sampling').group().sample(SAMPLE_SIZE);
    const draws = await runStaggered(simulation, 5000, Math.ceil(context.pairs / 2), drawOne);
    const drawn = draws.flat().map(({ id }) => id.address);
    const flooding = new Set(flooders.map(({ address }) => address));
    return {
      nodes: nodes.length,
      samples: drawn.length,
      floodersShare: drawn.filter((address) => flooding.has(address)).length / drawn.length,
      coverage: new Set(drawn).size / nodes.length,
      uniformCoverage: 1 - (1 - 1 / nodes.length) ** drawn.length,
    };
  },

  rows: (figures) => [
    ['Nodes, samples', `${figures.nodes}, ${figures.samples}`],
    ['Flooders among the samples', percent(figures.floodersShare)],
    [
      'Nodes sampled at all',
      `${percent(figures.coverage)}; uniform draws give ${percent(figures.uniformCoverage)}`,
    ],
  ],
};

function contactOf({ node: { id, runtime, mesh } }: SimNode): Contact {
  return new Contact(id, runtime.protocol, mesh.router?.ownHint?.());
}

/** A flooder knows every node, and otherwise follows the protocol. */
function startFlood(
  simulation: Simulation,
  flooder: SimNode,
  victims: readonly SimNode[],
  perSecond: number,
): void {
  const { runtime, messages } = flooder.node;
  const push = async (): Promise<void> => {
    const body = { group: new Uint8Array(GROUP_TAG_BYTES), contact: contactOf(flooder).toBytes() };
    await messages.client
      .request(runtime.scope, contactOf(pick(simulation, victims)), pushTopic, body)
      .catch(ignoreFailure);
  };
  runtime.scope.every(1000 / perSecond, () => runtime.scope.spawn(push));
}

export interface IdleFigures {
  nodes: number;
  /** Bytes a node and second: links and routing alone, and what dht, regex and sampling add. */
  baseline: number;
  addedFirstHour: number;
  added: number;
}

export const idleScenario: Scenario<Record<string, never>, IdleFigures> = {
  async run(context) {
    const { simulation } = context;
    const sent = (): number => mean(simulation.nodes.map(({ host }) => host.sentBytes));
    const rateOver = async (
      durationMs: number,
      pass = (): Promise<void> => simulation.advance(durationMs),
    ): Promise<number> => {
      const before = sent();
      await pass();
      return (1000 * (sent() - before)) / durationMs;
    };
    await bootRouting(context);
    await simulation.advance(BASELINE_MS / 4);
    const baseline = await rateOver(BASELINE_MS);
    const first = await rateOver(FIRST_HOUR_MS, () =>
      enablePlugins(context, ['dht', 'regex', 'sampling'], FIRST_HOUR_MS),
    );
    context.beginPhase('idle');
    return {
      nodes: simulation.nodes.length,
      baseline,
      addedFirstHour: first - baseline,
      added: (await rateOver(IDLE_MS)) - baseline,
    };
  },

  rows: ({ nodes, baseline, addedFirstHour, added }) => [
    ['Nodes', String(nodes)],
    ['Links and routing', `${baseline.toFixed(1)} bytes a node and second`],
    [
      'Added by dht, regex and sampling',
      `${added.toFixed(1)}; in their first hour, ${addedFirstHour.toFixed(1)}`,
    ],
  ],
};
