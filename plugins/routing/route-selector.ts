/** Selects the route to one destination and its backup, from the table and learned paths. */
import { equalBytes } from '../../core/index.ts';
import type { Rib } from './rib.ts';
import {
  LinkSet,
  avoiding,
  dijkstra,
  pathTo,
  type Penalty,
  type TreeNode,
} from './shortest-paths.ts';
import {
  costOf,
  isSamePath,
  rankOf,
  type Edge,
  type Path,
  type Vertex,
  type Voucher,
} from './voucher.ts';

const MAX_LEARNED_PATHS = 24;
/** Nobody reports changes to learned links, so only those in use are kept for long. */
const LEARNED_LIFETIME_MS = 10_000;
const MAX_PENALTIES = 256;
/** Error reports and loss prove nothing, so what they blame is penalised, not excluded. */
const PENALTY = { suspect: 100_000, broken: 10_000_000 };

export class RouteSelector {
  route?: Path;
  backup?: Path;
  private learned: { path: Path; learnedAt: number }[] = [];
  /** Links that a relay reported broken. A link that comes back has new vouchers. */
  private readonly broken = new Set<Voucher>();
  /** By a relay's tag. Each dead route through it adds more, until the faulty relay stands out. */
  readonly penalties = new Map<number, number>();
  /** Broken links and dead routes since the route last carried a lasting flow. */
  private failures = 0;
  private readonly rank: number;
  private readonly penalty: Penalty = (edge) =>
    (this.broken.has(edge.out) ? PENALTY.broken : 0) + (this.penalties.get(edge.to.tag) ?? 0);

  constructor(
    private readonly rib: Rib,
    readonly address: Uint8Array,
  ) {
    this.rank = rankOf(address);
  }

  /** Whether there is a route with no link known to be broken. */
  get isUsable(): boolean {
    return this.route?.every(({ out }) => !this.broken.has(out)) === true;
  }

  /** Whether the route is the table's, and no lookup could find a shorter one. */
  get isOptimal(): boolean {
    const entry = this.rib.table.find(this.address);
    return (
      entry !== undefined && isSamePath(entry.path, this.route) && this.rib.table.isOptimal(entry)
    );
  }

  /** Always false at a leaf, whose table holds too few paths to do without lookups. */
  get leadsToLandmark(): boolean {
    const { table } = this.rib;
    return !table.isLeaf && table.landmarks.some(({ vertex }) => vertex.rank === this.rank);
  }

  get paths(): Path[] {
    return [this.route ?? [], this.backup ?? [], ...this.learned.map(({ path }) => path)];
  }

  learn(paths: readonly Path[], now: number): void {
    const learned = paths.map((path) => ({ path, learnedAt: now }));
    this.learned = [...this.learned, ...learned].slice(-MAX_LEARNED_PATHS);
    this.reselect();
  }

  expireLearned(now: number): void {
    this.learned = this.learned.filter(({ learnedAt }) => now - learnedAt < LEARNED_LIFETIME_MS);
  }

  /**
   * Call once the route is known to work. Where one learned link has failed others may have too,
   * and a short path through them would draw the flow off a working route.
   */
  dropStaleLearned(): void {
    if (this.failures === 0) return;
    this.failures = 0;
    this.forgetAllBut(this.route);
  }

  markBroken({ out }: Edge): void {
    if (this.broken.has(out)) return;
    if (this.broken.size >= MAX_PENALTIES) this.broken.clear();
    this.broken.add(out);
    // The backup has failed too. A lookup is quicker than a round trip for each stale path.
    if (++this.failures > 1) this.forgetAllBut(undefined);
    else this.reselect();
  }

  penaliseRelays(route: Path): void {
    this.failures++;
    if (this.penalties.size >= MAX_PENALTIES) this.penalties.clear();
    for (const { to } of route.slice(0, -1)) {
      this.penalties.set(to.tag, (this.penalties.get(to.tag) ?? 0) + PENALTY.suspect);
    }
    this.reselect();
  }

  clearPenalties(): void {
    this.penalties.clear();
    this.broken.clear();
    this.reselect();
  }

  /** Call after the table has changed. It is cheap if the route is not affected. */
  onTableChanged(): void {
    const entry = this.rib.table.find(this.address);
    const cost = this.route ? this.metric(this.route) : Infinity;
    if (entry && this.rib.table.isOptimal(entry) && this.metric(entry.path) === entry.cost) {
      if (!isSamePath(entry.path, this.route)) this.route = entry.path;
    } else if (entry || cost >= PENALTY.suspect || !this.rib.isOwnLink(this.route?.[0])) {
      this.reselect();
    }
  }

  /** Every known node, in order of distance from `start`. */
  distancesFrom(start: Vertex): TreeNode[] {
    return [...dijkstra(start, this.linkSets(), this.penalty)];
  }

  private forgetAllBut(route: Path | undefined): void {
    this.route = route;
    this.backup = undefined;
    this.learned = [];
    this.reselect();
  }

  private reselect(): void {
    const sets = this.linkSets();
    const best = this.search(sets, this.penalty);
    // Switching to a route of equal cost would only reorder packets.
    if (!best || !this.route || this.metric(best) < this.metric(this.route)) this.route = best;
    this.backup = this.route && this.search(sets, avoiding(this.route, this.penalty));
  }

  private search(sets: readonly LinkSet[], penalty: Penalty): Path | undefined {
    const { self } = this.rib.graph;
    // A learned path may hold one of this node's links from before a restart.
    const checked: Penalty = (edge) =>
      edge.from === self && !this.rib.isOwnLink(edge) ? Infinity : penalty(edge);
    for (const reached of dijkstra(self, sets, checked)) {
      const { rank, id } = reached.vertex;
      if (rank === this.rank && equalBytes(id.addressBytes, this.address)) return pathTo(reached);
    }
    return undefined;
  }

  private linkSets(): LinkSet[] {
    return [this.rib.links, new LinkSet(this.paths)];
  }

  /** A path's cost plus its penalties. */
  private metric(path: Path): number {
    return path.reduce((sum, edge) => sum + this.penalty(edge), costOf(path));
  }
}
