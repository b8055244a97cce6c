/** Gathers the whole graph for `weft map`, by asking each node found for its links. */
import {
  MAX_HOPS,
  PROTOCOL,
  RequestFailed,
  HashedBuckets,
  TokenBucket,
  ignoreFailure,
  type Scope,
  type Steps,
} from '../../core/index.ts';
import { Graph } from './graph.ts';
import type { GatheredGraph } from './manifest.ts';
import type { Rib } from './rib.ts';
import { decodePaths, encodePaths } from './path-tree.ts';
import { endOf, type Edge, type Path, type Vertex } from './voucher.ts';
import { LINKS_PER_PAGE, MAX_PAGES, linksTopic } from './wire.ts';

const MAX_NODES = 20_000;
const MAX_IN_FLIGHT = 16;
const PAGES_PER_REQUESTER = { perSecond: 2, burst: 3 * MAX_PAGES };
/** Signature checks are not limited: the operator asked for the map, and MAX_NODES bounds it. */
const UNLIMITED = { perSecond: 1e9, burst: 1e9 };

export function serveLinks(rib: Rib): void {
  const { context } = rib;
  const requesters = new HashedBuckets(context, PAGES_PER_REQUESTER, context.random() * 2 ** 32);
  rib.messages.serve(linksTopic, ({ page }, from) => {
    if (!rib.isMapped) throw new RequestFailed('it has opted out');
    if (!requesters.take(from.id.address)) throw new RequestFailed('too busy');
    const links = rib.ownLinks
      .filter(isMapped)
      .slice(page * LINKS_PER_PAGE, (page + 1) * LINKS_PER_PAGE);
    return { version: PROTOCOL.version, links: encodePaths(links.map((edge) => [edge])) };
  });
}

function isMapped({ out, back }: Edge): boolean {
  return !out.isUnmapped && !back.isUnmapped;
}

export class TopologyCrawler {
  /** Separate from the router's graph, so that the router's stays small. */
  private readonly graph: Graph;
  private readonly verifyBudget: TokenBucket;
  private readonly versions = new Map<Vertex, number | null>();
  private readonly links = new Map<string, Edge>();
  private readonly toAsk: Path[] = [];

  constructor(
    private readonly rib: Rib,
    private readonly scope: Scope,
  ) {
    this.graph = new Graph(rib.context.id, rib.crypto, () => {});
    this.verifyBudget = new TokenBucket(rib.context, UNLIMITED);
  }

  async gather(timeoutMs: number): Promise<GatheredGraph> {
    const { rib, graph } = this;
    if (rib.isMapped) this.versions.set(graph.self, PROTOCOL.version);
    await rib.checks.runSteps(this.scope, this, this.startFromTable());

    const finished = await Promise.race([
      this.askAll().then(() => true),
      this.scope.sleep(timeoutMs),
    ]);
    const edges = [...this.links.values()].filter(
      ({ from, to }) => this.versions.has(from) && this.versions.has(to),
    );
    return {
      nodes: [...this.versions].map(([{ id }, version]) => ({ id: id.address, version })),
      edges: edges.map(({ from, to, cost }) => ({
        sourceID: from.id.address,
        targetID: to.id.address,
        cost,
      })),
      complete: finished === true && this.versions.size < MAX_NODES,
    };
  }

  private *startFromTable(): Steps<void> {
    const { rib, graph } = this;
    const [ownLinks, entries] = [rib.ownLinks, [...rib.table.entries]];
    const copy = (path: Path): Steps<Path[]> =>
      decodePaths(graph, graph.self.id, encodePaths([path]), this.verifyBudget);
    for (const own of ownLinks) {
      const [[edge]] = yield* copy([own]);
      this.addLink([], edge);
    }
    // The table's paths also lead to nodes behind those that will not answer.
    for (const entry of entries) {
      const [path] = yield* copy(entry.path);
      path.forEach((_, i) => this.discover(path.slice(0, i + 1)));
    }
  }

  private async askAll(): Promise<void> {
    const inFlight = new Set<Promise<unknown>>();
    while (!this.scope.closed && this.toAsk.length + inFlight.size > 0) {
      for (const path of this.toAsk.splice(0, MAX_IN_FLIGHT - inFlight.size)) {
        const asking: Promise<unknown> = this.ask(path)
          .catch(ignoreFailure)
          .finally(() => inFlight.delete(asking));
        inFlight.add(asking);
      }
      await Promise.race(inFlight);
    }
  }

  private async ask(path: Path): Promise<void> {
    const vertex = endOf(path);
    const remote = this.rib.context.use('mesh').along(path);
    for (let page = 0; page < MAX_PAGES; page++) {
      const { version, links } = await this.rib.messages.request(remote, linksTopic, { page });
      this.versions.set(vertex, version);
      const decoding = decodePaths(this.graph, vertex.id, links, this.verifyBudget);
      const found = await this.rib.checks.runSteps(this.scope, this, decoding);
      for (const [edge] of found) this.addLink(path, edge);
      if (found.length < LINKS_PER_PAGE) return;
    }
  }

  private addLink(path: Path, edge: Edge): void {
    if (edge.cost === Infinity) return;
    if (isMapped(edge)) this.links.set([edge.from.rank, edge.to.rank].sort().join(), edge);
    if (edge.to !== this.graph.self && (path.length === 0 || !edge.out.isLeaf)) {
      this.discover([...path, edge]);
    }
  }

  private discover(path: Path): void {
    const { to, back } = path[path.length - 1];
    if (back.isUnmapped || this.versions.has(to) || this.versions.size >= MAX_NODES) return;
    this.versions.set(to, null);
    if (path.length <= MAX_HOPS) this.toAsk.push(path);
  }
}
