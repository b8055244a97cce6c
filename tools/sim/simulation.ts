/** A whole network of real nodes on virtual time. */
import { KEY_BYTES, type Command, type Options } from '../../core/index.ts';
import { cheapCrypto } from '../../targets/sim/cheap-crypto.ts';
import { World, type Conditions } from '../../targets/sim/world.ts';
import { distancesFrom } from '../map/graph/graph.ts';
import { SimNode, section } from './sim-node.ts';
import type { Topology } from './topology.ts';

const PROGRESS_MS = 250;

export type Pair = readonly [from: number, to: number];

export class Simulation {
  readonly world: World;
  readonly nodes: readonly SimNode[];
  readonly links: readonly Pair[];
  /** Called after each step of simulated time. */
  onProgress?: () => void;
  private readonly cut = new Set<string>();

  constructor(
    readonly topology: Topology,
    seed: number,
    conditions: Conditions = { delayMs: 10, loss: 0 },
  ) {
    const world = (this.world = new World(seed, { ...cheapCrypto, knownIds: new Map() }));
    world.conditions = conditions;
    this.nodes = topology.map(
      (_, i) => new SimNode(world, `10.0.${i >> 8}.${i & 0xff}`, world.random.bytes(KEY_BYTES)),
    );
    this.links = topology.flatMap((others, a) =>
      others.filter((b) => b < a).map((b): Pair => [a, b]),
    );
    for (const [a, b] of this.links) this.nodes[a].dial(this.nodes[b]);
    this.setPlugins({ dht: false, regex: false, nat: false });
  }

  get seconds(): number {
    return this.world.clock.now() / 1000;
  }

  get running(): SimNode[] {
    return this.nodes.filter(({ isRunning }) => isRunning);
  }

  /** Takes effect at each node's next boot or reload. At first, only links and routing run. */
  setPlugins(enabled: Record<string, boolean>, nodes = this.nodes): void {
    const sections = Object.entries(enabled).map(([name, isOn]) =>
      section('plugin', name, { enabled: isOn ? '1' : '0' }),
    );
    for (const node of nodes) node.sections.push(...sections);
  }

  /** Boots every node that is not running, and restores every link. */
  async restore(): Promise<void> {
    for (const link of this.links) if (this.cut.has(keyOf(link))) this.setCut(link, false);
    for (const node of this.nodes) if (!node.isRunning) await node.boot();
  }

  setCut(link: Pair, isCut: boolean): void {
    const [a, b] = link.map((index) => this.nodes[index].ip);
    const conditions = isCut ? { loss: 1 } : {};
    this.world.setConditions(a, b, conditions);
    this.world.setConditions(b, a, conditions);
    if (isCut) this.cut.add(keyOf(link));
    else this.cut.delete(keyOf(link));
  }

  async advance(durationMs: number): Promise<void> {
    for (let left = durationMs; left > 0; left -= PROGRESS_MS) {
      await this.world.clock.advance(Math.min(left, PROGRESS_MS));
      this.onProgress?.();
    }
  }

  /** Pairs of different running nodes that some path joins. */
  randomPairs(count: number): Pair[] {
    const { random } = this.world;
    const graph = this.workingGraph();
    const linked = graph.flatMap((others, index) => (others.length > 0 ? index : []));
    return Array.from({ length: linked.length > 0 ? count : 0 }, () => {
      const from = linked[random.below(linked.length)];
      const distances = distancesFrom(graph, from);
      const reachable = linked.filter((index) => distances[index] > 0);
      return [from, reachable[random.below(reachable.length)]];
    });
  }

  /** The fewest hops between each pair, over what works now; -1 where there is no path. */
  shortestHops(pairs: readonly Pair[]): number[] {
    const graph = this.workingGraph();
    return pairs.map(([from, to]) => distancesFrom(graph, from)[to]);
  }

  /** The largest set of running nodes that can all reach each other. */
  largestIsland(): SimNode[] {
    const graph = this.workingGraph();
    const unvisited = new Set(graph.keys());
    let largest: number[] = [];
    for (const start of unvisited) {
      const distances = distancesFrom(graph, start);
      const island = [...unvisited].filter((index) => distances[index] >= 0);
      for (const index of island) unvisited.delete(index);
      if (island.length > largest.length) largest = island;
    }
    return largest.map((index) => this.nodes[index]);
  }

  /** Runs a command that answers at once on every running node. */
  askAll<Result>(command: Command<Options, Result>): Promise<Result[]> {
    return Promise.all(this.running.map((node) => node.call(command)));
  }

  /** A bug in a node must not pass for a result. */
  assertHealthy(): void {
    for (const { node, ip } of this.running) {
      const error = node.runtime.log.recent.find(({ level }) => level === 'error');
      if (error) {
        throw new Error(`the node at ${ip} met an error: ${error.source}: ${error.message}`);
      }
    }
  }

  private workingGraph(): number[][] {
    const works = (a: number, b: number): boolean =>
      this.nodes[a].isRunning && this.nodes[b].isRunning && !this.cut.has(keyOf([a, b]));
    return this.topology.map((others, a) => others.filter((b) => works(a, b)));
  }
}

function keyOf([a, b]: Pair): string {
  return `${Math.min(a, b)} ${Math.max(a, b)}`;
}
