/** DHT gets: undisturbed, with a tenth of the nodes ignoring requests, and just after a fifth die. */
import { PLUGIN_API_VERSION, definePlugin, type Topic } from '../../core/index.ts';
import type { RouteOptions } from '../../plugins/dht/api.ts';
import { findTopic, storeTopic, walkTopic } from '../../plugins/dht/wire.ts';
import {
  bootRouting,
  median,
  percent,
  pick,
  randomShare,
  runStaggered,
  enablePlugins,
  type Scenario,
  type RunContext,
} from './scenario.ts';
import type { SimNode } from './sim-node.ts';
import type { Simulation } from './simulation.ts';

export const DHT_SETTLES_MS = 60_000;
const STAGGER_MS = 5000;
/** R5N costs dozens of hops a request, so it runs only this share of the gets. */
const R5N_SHARE = 0.05;
const R5N_TIMEOUT_MS = 60_000;

interface Gets {
  success: number;
  /** Both count until the value arrived. */
  medianRounds: number;
  medianSeconds: number;
}

export interface DhtFigures {
  nodes: number;
  quiet: Gets;
  r5n: Gets;
  tenthDropping: Gets;
  fifthDead: Gets;
}

/** Serves the DHT's topics in its place, and never answers. */
export const mutePlugin = definePlugin(
  { name: 'mute', api: PLUGIN_API_VERSION, summary: '', capabilities: ['messages'] },
  (plugin) => {
    for (const topic of [findTopic, storeTopic, walkTopic] as Topic<unknown, unknown>[]) {
      plugin.use('messages').serve(topic, () => new Promise(() => {}));
    }
  },
);

export const dhtScenario: Scenario<Record<string, never>, DhtFigures> = {
  async run(context) {
    const { simulation, pairs, beginPhase } = context;
    const { nodes } = simulation;
    await bootRouting(context);
    await enablePlugins(context, ['dht'], DHT_SETTLES_MS);

    beginPhase('quiet');
    const keys = await putValues(context, nodes, pairs);
    const quiet = await getValues(context, nodes, keys);
    beginPhase('R5N');
    const r5nKeys = await putValues(context, nodes, Math.ceil(pairs * R5N_SHARE), { route: 'r5n' });
    await simulation.advance(15_000);
    const r5n = await getValues(context, nodes, r5nKeys, { route: 'r5n' });

    beginPhase('a tenth drop requests');
    const droppers = randomShare(simulation, nodes, 0.1);
    await setMute(simulation, droppers, true);
    const honest = nodes.filter((node) => !droppers.includes(node));
    const mixed = [
      ...keys.slice(0, pairs / 2),
      ...(await putValues(context, honest, Math.ceil(pairs / 2))),
    ];
    const tenthDropping = await getValues(context, honest, mixed);
    await setMute(simulation, droppers, false);
    await simulation.advance(DHT_SETTLES_MS / 2);

    beginPhase('a fifth die');
    for (const node of randomShare(simulation, nodes, 0.2)) node.crash();
    const fifthDead = await getValues(context, simulation.largestIsland(), keys);
    return { nodes: nodes.length, quiet, r5n, tenthDropping, fifthDead };
  },

  rows(figures) {
    const row = (name: string, { success, medianRounds, medianSeconds }: Gets): string[] => [
      name,
      `${percent(success)}, median ${medianRounds} rounds and ${medianSeconds.toFixed(2)} s`,
    ];
    return [
      ['Nodes', String(figures.nodes)],
      row('Gets, quiet', figures.quiet),
      row('Gets by R5N', figures.r5n),
      row('Gets, a tenth dropping', figures.tenthDropping),
      row('Gets, a fifth just dead', figures.fifthDead),
    ];
  },
};

async function setMute(simulation: Simulation, nodes: SimNode[], isMute: boolean): Promise<void> {
  simulation.setPlugins({ dht: !isMute, mute: isMute }, nodes);
  for (const node of nodes) await node.reload();
}

/** Each value is put once, and never republished. */
function putValues(
  { simulation }: RunContext,
  nodes: readonly SimNode[],
  count: number,
  options?: RouteOptions,
): Promise<Uint8Array[]> {
  const putOne = async (): Promise<Uint8Array> => {
    const key = simulation.world.random.bytes(32);
    await pick(simulation, nodes).service('dht').put({ type: 'value', key, data: key }, options);
    return key;
  };
  return runStaggered(simulation, STAGGER_MS, count, putOne);
}

async function getValues(
  { simulation }: RunContext,
  nodes: readonly SimNode[],
  keys: readonly Uint8Array[],
  options?: RouteOptions,
): Promise<Gets> {
  const getOne = async (key: Uint8Array): Promise<{ round: number; seconds: number }[]> => {
    const startedAt = simulation.seconds;
    const found: { round: number; seconds: number }[] = [];
    const query = { type: 'value', key, ...(options && { ...options, timeoutMs: R5N_TIMEOUT_MS }) };
    const running = pick(simulation, nodes)
      .service('dht')
      .get(query, ({ round }) => {
        found.push({ round, seconds: simulation.seconds - startedAt });
        running.cancel();
      });
    await running.done;
    return found;
  };
  const found = (await runStaggered(simulation, 1000, keys.length, (i) => getOne(keys[i]))).flat();
  return {
    success: found.length / keys.length,
    medianRounds: median(found.map(({ round }) => round)),
    medianSeconds: median(found.map(({ seconds }) => seconds)),
  };
}
