import { option, optional, table, types, UsageError } from '../../core/index.ts';
import { Random } from '../../targets/sim/random.ts';
import { defineLocalCommand } from '../weft/cli/local-command.ts';
import { PLUGINS } from '../weft/bundle/plugins.ts';
import { dhtScenario, mutePlugin } from './dht-run.ts';
import { regexScenario } from './regex-run.ts';
import { ROUTING_ARGS, routingScenario } from './routing-run.ts';
import { FLOOD_ARGS, idleScenario, samplingScenario } from './sampling-run.ts';
import type { Scenario, RunContext } from './scenario.ts';
import { Simulation } from './simulation.ts';
import { readTopology } from './topology.ts';
import { Traffic } from './traffic.ts';

const PROGRESS_EVERY_MS = 3000;

const SCENARIOS: Record<string, Scenario> = {
  routing: routingScenario,
  dht: dhtScenario,
  regex: regexScenario,
  sampling: samplingScenario,
  idle: idleScenario,
};

export const simCommand = defineLocalCommand({
  name: 'sim',
  needsFullShell: true,
  summary: 'Simulate a network of real nodes on virtual time',
  args: {
    topology: optional(types.path, 'A graph file, or line:N, ring:N, grid:WxH or scale-free:N.'),
    scenario: option(types.oneOf(...Object.keys(SCENARIOS)), 'routing', 'What to measure.'),
    pairs: option(
      types.integer(1, 20_000),
      '1000',
      'How many random pairs send packets; or how many gets or searches there are.',
    ),
    seed: option(types.integer(0, 2 ** 48), '1', 'The same seed gives the same run.'),
    delay: option(types.integer(1, 1000), '10', 'Milliseconds that a link takes, one way.'),
    loss: option(types.number(0, 0.9), '0', 'The share of datagrams that each link loses.'),
    ...ROUTING_ARGS,
    ...FLOOD_ARGS,
  },
  async run(args, { progress }): Promise<{ scenario: string }> {
    if (args.topology === null) {
      throw new UsageError('name a graph: --topology FILE, or --topology grid:8x8');
    }
    const topology = readTopology(args.topology, new Random(args.seed));
    const simulation = new Simulation(topology, args.seed, {
      delayMs: args.delay,
      loss: args.loss,
    });
    if (simulation.links.length === 0) throw new UsageError(`${args.topology} has no links`);
    const context = contextFor(simulation, args.pairs, progress);

    const options = { plugins: [...PLUGINS, mutePlugin] };
    for (const node of simulation.nodes) node.options = options;

    const figures = await SCENARIOS[args.scenario].run(context, args);
    simulation.assertHealthy();
    return { scenario: args.scenario, ...figures };
  },
  show: (figures: { scenario: string }) => table(SCENARIOS[figures.scenario].rows(figures)),
});

function contextFor(
  simulation: Simulation,
  pairs: number,
  progress: (text: string) => void,
): RunContext {
  let phase = '';
  let shownAt = 0;
  const show = (): void => {
    shownAt = performance.now();
    progress(`${simulation.seconds.toFixed(1).padStart(7)} s simulated: ${phase}`);
  };
  simulation.onProgress = () => {
    if (performance.now() - shownAt > PROGRESS_EVERY_MS) show();
  };
  const beginPhase = (next: string): void => {
    phase = next;
    show();
  };
  return { simulation, traffic: new Traffic(simulation), pairs, beginPhase };
}
