/** What one neighbour has been sent (BGP's Adj-RIB-Out), and what it must be sent next. */
import { concat } from '../../core/index.ts';
import { PathTreeWriter } from './path-tree.ts';
import { isSamePath, type Edge, type Path, type Vertex, type Voucher } from './voucher.ts';
import { UPDATE_BYTES, UPDATE_ITEMS, type Update } from './wire.ts';

export type Changes = Pick<Update, 'paths' | 'withdrawn' | 'news'>;

export class Announcer {
  private readonly announced = new Map<Vertex, Path>();
  private readonly revisedVouchers = new Set<Voucher>();

  get paths(): Iterable<Path> {
    return this.announced.values();
  }

  forget(): void {
    this.announced.clear();
    this.revisedVouchers.clear();
  }

  /** Call before the next `changes`, which may withdraw the paths that these vouchers are in. */
  noteChanged(vouchers: ReadonlySet<Voucher>): void {
    for (const path of this.announced.values()) {
      for (const { out, back } of path) {
        if (vouchers.has(out)) this.revisedVouchers.add(out);
        if (vouchers.has(back)) this.revisedVouchers.add(back);
      }
    }
  }

  /** As many changes as fit one update. They count as announced from then on. */
  changes(wanted: ReadonlyMap<Vertex, Path>): Changes {
    const paths = this.newPaths(wanted);
    const news = [...this.revisedVouchers].slice(0, UPDATE_ITEMS);
    for (const voucher of news) this.revisedVouchers.delete(voucher);
    const withdrawn = [...this.announced.keys()]
      .filter((vertex) => !wanted.has(vertex))
      .slice(0, UPDATE_ITEMS);
    for (const vertex of withdrawn) this.announced.delete(vertex);
    return {
      paths,
      withdrawn: withdrawn.map(({ id }) => id.key),
      news: news.map(({ signer, bytes }) => concat(signer.id.key, bytes)),
    };
  }

  private newPaths(wanted: ReadonlyMap<Vertex, Path>): Uint8Array {
    let known: Set<Edge> | undefined;
    const tree = new PathTreeWriter((edge) => (known ??= this.announcedEdges()).has(edge));
    for (const [vertex, path] of wanted) {
      if (tree.bytes >= UPDATE_BYTES) break;
      if (isSamePath(this.announced.get(vertex), path)) continue;
      tree.add(path);
      this.announced.set(vertex, path);
    }
    return tree.toBytes();
  }

  private announcedEdges(): Set<Edge> {
    const edges = new Set<Edge>();
    for (const path of this.announced.values()) for (const edge of path) edges.add(edge);
    return edges;
  }
}

export function isEmpty({ paths, withdrawn, news }: Changes): boolean {
  return paths.length + withdrawn.length + news.length === 0;
}
