/** Traffic to one destination: when to look it up, to improve its route, and to seek a detour. */
import { Timer, Backoff, ignoreFailure, type Scope } from '../../core/index.ts';
import { queryPaths } from './path-query.ts';
import type { Rib } from './rib.ts';
import { RouteSelector } from './route-selector.ts';
import { pathTo, type TreeNode } from './shortest-paths.ts';
import { endOf, type Path } from './voucher.ts';

const LOOKUP_MS = { first: 300, last: 2000, growth: 1.5 };
/** A route is optimised only once its flow has sent this many batches. */
const LASTING_BATCHES = 4;
const IMPROVE_MS = { first: 1000, last: 300_000, growth: 4 };
/** How long penalties last. The time doubles whenever a flow's penalties expire. */
const PENALTY_MS = { first: 30_000, last: 1_800_000 };
/** Longer than a packet waits for its route, so that requests to a dead holder end first. */
const FORMER_LANDMARK_MS = 3500;
const DETOUR_QUERIES = 4;
const DETOUR_MS = { first: 1000, last: 30_000, growth: 1.5 };

export interface FlowHost {
  readonly rib: Rib;
  /** Starts requests that each give paths to an address. `isThorough` asks for the shortest. */
  lookUp(address: Uint8Array, isThorough: boolean): Promise<Path[]>[];
  onRoute(flow: Flow): void;
}

export class Flow {
  readonly selector: RouteSelector;
  usedAt = 0;
  private seenGeneration = -1;
  private batches = 0;
  /** No lookups until then: the destination is a landmark, or has only just ceased to be one. */
  private noLocatorUntil = 0;
  private readonly lookups = new Backoff(LOOKUP_MS);
  private readonly improvements = new Backoff(IMPROVE_MS);
  private readonly detours = new Backoff(DETOUR_MS);
  private readonly penaltyTimer: Timer;
  private penaltyMs = PENALTY_MS.first;

  constructor(
    private readonly host: FlowHost,
    readonly scope: Scope,
    readonly name: string,
    address: Uint8Array,
  ) {
    this.selector = new RouteSelector(host.rib, address);
    this.improvements.restart(host.rib.context.now());
    this.penaltyTimer = new Timer(scope, () => {
      this.penaltyMs = Math.min(PENALTY_MS.last, 2 * this.penaltyMs);
      this.detours.reset();
      this.selector.clearPenalties();
    });
  }

  /** The route to send by. Runs for every batch of packets. */
  use(): Path | undefined {
    const { selector } = this;
    const now = (this.usedAt = this.host.rib.context.now());
    if (this.seenGeneration !== this.host.rib.generation) {
      this.seenGeneration = this.host.rib.generation;
      selector.onTableChanged();
      this.noLocatorUntil = selector.leadsToLandmark
        ? Infinity
        : Math.min(this.noLocatorUntil, now + FORMER_LANDMARK_MS);
    }
    if (!selector.isUsable) {
      if (this.lookups.isDue(now)) this.learnInBackground(this.lookUp());
      this.improvements.restart(now);
    } else if (++this.batches >= LASTING_BATCHES && this.improvements.isDue(now)) {
      this.lookups.reset();
      selector.dropStaleLearned();
      this.learnInBackground(this.improve());
    }
    return selector.route;
  }

  onBrokenHop(ports: readonly number[]): void {
    const { route } = this.selector;
    if (!route || !ports.every((port, i) => route.at(i)?.port === port)) return;
    this.selector.markBroken(route[ports.length - 1]);
    this.onFailure();
  }

  onDeadRoute(route: Path): void {
    if (route !== this.selector.route) return;
    this.selector.penaliseRelays(route);
    this.onFailure();
    if (!this.detours.isDue(this.host.rib.context.now())) return;
    this.learnInBackground([...this.lookUp(), ...this.seekDetour(route)]);
  }

  /** Asks the destination for shorter paths. A leaf knows none, so its neighbour is asked. */
  improve(): Promise<Path[]>[] {
    const { rib } = this.host;
    const { selector } = this;
    const { route } = selector;
    if (!route || selector.isOptimal) return [];
    if (rib.table.isLeaf) return this.host.lookUp(selector.address, true);
    const toResponder = route.at(-1)?.back.isLeaf ? route.slice(0, -1) : route;
    if (toResponder.length === 0) return [];
    return [this.query(toResponder, selector.distancesFrom(rib.graph.self))];
  }

  /** Learns the paths from each reply as it comes. Resolves after the last. */
  async learnFrom(requests: readonly Promise<Path[]>[]): Promise<void> {
    const answers = requests.map(async (request) => {
      const paths = await request.catch(ignoreFailure);
      if (!paths?.length || this.scope.closed) return;
      this.selector.learn(paths, this.host.rib.context.now());
      this.host.onRoute(this);
    });
    await Promise.all(answers);
  }

  /** A landmark has no locator. Looking up a dead holder would start two more lookups. */
  private lookUp(): Promise<Path[]>[] {
    if (this.host.rib.context.now() < this.noLocatorUntil) return [];
    return this.host.lookUp(this.selector.address, false);
  }

  private learnInBackground(requests: readonly Promise<Path[]>[]): void {
    if (requests.length > 0) this.scope.spawn(() => this.learnFrom(requests));
  }

  private onFailure(): void {
    this.penaltyTimer.set(this.penaltyMs);
    this.improvements.restart(this.host.rib.context.now());
    this.host.onRoute(this);
  }

  /** Asks nodes near the dead route for paths around it, picked partly at random for each try. */
  private seekDetour(dead: Path): Promise<Path[]>[] {
    const { rib } = this.host;
    const toEnd = this.selector.distancesFrom(endOf(dead));
    const remaining = new Map(toEnd.map(({ vertex, hops }) => [vertex, hops]));
    const candidates = this.selector
      .distancesFrom(rib.graph.self)
      .filter(({ vertex, by }) => by && !by.edge.back.isLeaf && vertex !== endOf(dead))
      .map((reached) => {
        const isPastSuspect = pathTo(reached).some(({ to }) => this.selector.penalties.has(to.tag));
        const hops = reached.hops / 2 + (remaining.get(reached.vertex) ?? Infinity);
        return { reached, score: hops * (isPastSuspect ? 2 : 1) * (1 + 2 * rib.context.random()) };
      });
    candidates.sort((a, b) => a.score - b.score);
    return candidates
      .slice(0, DETOUR_QUERIES)
      .map(({ reached }) => this.query(pathTo(reached), toEnd));
  }

  private query(toResponder: Path, listed: readonly TreeNode[]): Promise<Path[]> {
    const { rib } = this.host;
    const remote = rib.context.use('mesh').along(toResponder);
    return queryPaths(rib, remote, listed, this.selector.penalties);
  }
}
