/** The routing table: selects the best path to each node, and the vicinity and landmarks. */
import { equalBytes } from '../../core/index.ts';
import { LOCATOR_LANDMARKS, locatorHoldersOf, takeCensus, type Census } from './landmarks.ts';
import { costOf, endOf, rankOf, type Path, type Vertex } from './voucher.ts';

/** The vicinity is the nearest 2√N nodes beyond the neighbours, within these bounds. */
const VICINITY = { least: 64, most: 512 };
/** Hysteresis: a vicinity over `most` times its size is cut back to `aim` times that size. */
const SLACK = { aim: 1.1, most: 1.25 };

export interface Entry {
  readonly vertex: Vertex;
  path: Path;
  cost: number;
}

/** The cost and rank of the farthest node that a node wants paths to. Null means no limit. */
export type Horizon = readonly [cost: number, rank: number] | null;

export function isWithin(horizon: Horizon, cost: number, vertex: Vertex): boolean {
  return !horizon || cost < horizon[0] || (cost === horizon[0] && vertex.rank <= horizon[1]);
}

export interface NeighbourPaths {
  readonly vertex: Vertex;
  /** What the neighbour announced (BGP's Adj-RIB-In), as whole paths from this node. */
  readonly ribIn: ReadonlyMap<Vertex, Path>;
  readonly census?: Census;
}

export class Table {
  horizon: Horizon = null;
  census: Census = { landmarkRank: 1, size: 1 };
  /** The vicinity and the landmarks are announced to the neighbours. Both are nearest first. */
  vicinity: readonly Entry[] = [];
  landmarks: readonly Entry[] = [];
  private best = new Map<Vertex, Entry>();

  constructor(
    private readonly self: Vertex,
    public isLeaf: boolean,
  ) {}

  get entries(): Iterable<Entry> {
    return this.best.values();
  }

  get isLandmark(): boolean {
    return !this.isLeaf && this.self.rank <= this.census.landmarkRank;
  }

  /** In a small network, the vicinity is everyone. */
  get knowsAll(): boolean {
    return !this.isLeaf && this.best.size < VICINITY.least;
  }

  get networkSize(): number {
    return Math.max(this.best.size + 1, this.knowsAll ? 0 : this.census.size);
  }

  get nearestLandmarks(): readonly Entry[] {
    return this.landmarks.slice(0, LOCATOR_LANDMARKS);
  }

  get(vertex: Vertex): Entry | undefined {
    return this.best.get(vertex);
  }

  find(address: Uint8Array): Entry | undefined {
    const rank = rankOf(address);
    for (const entry of this.best.values()) {
      if (entry.vertex.rank === rank && equalBytes(entry.vertex.id.addressBytes, address)) {
        return entry;
      }
    }
    return undefined;
  }

  /** Whether the neighbours announce all their paths to that node, so that the best is known. */
  isOptimal({ vertex, cost, path }: Entry): boolean {
    if (this.isLeaf) return path.length === 1;
    return isWithin(this.horizon, cost, vertex) || vertex.rank <= this.census.landmarkRank;
  }

  /** The result may include this node. */
  locatorHoldersOf(address: Uint8Array): Vertex[] {
    const others = this.landmarks.map(({ vertex }) => vertex);
    return locatorHoldersOf(address, this.isLandmark ? [this.self, ...others] : others);
  }

  rebuild(neighbours: readonly NeighbourPaths[]): void {
    this.selectBestPaths(neighbours);
    const nearestFirst = [...this.best.values()].sort(
      (a, b) => a.cost - b.cost || a.vertex.rank - b.vertex.rank,
    );
    const relays = nearestFirst.filter(({ path }) => !path[path.length - 1].back.isLeaf);
    this.census = this.isLeaf
      ? (neighbours.find(({ census }) => census)?.census ?? { landmarkRank: 0, size: 1 })
      : takeCensus([this.self.rank, ...relays.map(({ vertex }) => vertex.rank)]);
    this.landmarks = relays.filter(({ vertex }) => vertex.rank <= this.census.landmarkRank);
    if (this.isLeaf) return;

    const wanted = Math.min(
      VICINITY.most,
      Math.max(VICINITY.least, 2 * Math.sqrt(this.census.size)),
    );
    const adjacent = new Set(neighbours.map(({ vertex }) => vertex));
    this.moveHorizon(
      nearestFirst.filter(({ vertex }) => !adjacent.has(vertex)),
      wanted,
    );
    this.vicinity = nearestFirst
      .filter(({ vertex, cost }) => adjacent.has(vertex) || isWithin(this.horizon, cost, vertex))
      .slice(0, wanted * SLACK.most);
  }

  private selectBestPaths(neighbours: readonly NeighbourPaths[]): void {
    const before = this.best;
    this.best = new Map();
    for (const { ribIn } of neighbours) {
      for (const path of ribIn.values()) {
        const cost = costOf(path);
        if (cost === Infinity) continue;
        const vertex = endOf(path);
        const rival = this.best.get(vertex);
        if (!rival) {
          this.best.set(vertex, { vertex, path, cost });
        } else if (
          cost < rival.cost ||
          (cost === rival.cost && path === before.get(vertex)?.path)
        ) {
          rival.path = path;
          rival.cost = cost;
        }
      }
    }
  }

  private moveHorizon(distant: readonly Entry[], wanted: number): void {
    const within = distant.filter(({ vertex, cost }) =>
      isWithin(this.horizon, cost, vertex),
    ).length;
    if (within < wanted) {
      this.horizon = null;
    } else if (within > wanted * SLACK.most) {
      const { cost, vertex } = distant[Math.floor(wanted * SLACK.aim)];
      this.horizon = [cost, vertex.rank];
    }
  }
}
