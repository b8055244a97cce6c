/**
 * The path-vector exchange with one neighbour, for as long as its link is up. One update is in
 * flight at a time, so changes accumulate while a slow neighbour catches up, and arrive in order.
 */
import {
  Backoff,
  KEY_BYTES,
  MAX_HOPS,
  RequestFailed,
  TokenBucket,
  ignoreFailure,
  type Capabilities,
  type Clock,
  type Neighbour,
  type Scope,
  type Steps,
} from '../../core/index.ts';
import { Announcer, isEmpty } from './announcer.ts';
import { VERIFICATIONS, type Graph } from './graph.ts';
import type { Census } from './landmarks.ts';
import { LinkCost } from './link-cost.ts';
import { decodePaths } from './path-tree.ts';
import { isWithin, type Entry, type Horizon, type NeighbourPaths, type Table } from './table.ts';
import {
  REVOKED,
  endOf,
  epochOf,
  visits,
  type LinkAttributes,
  type Edge,
  type Path,
  type Vertex,
  type Voucher,
} from './voucher.ts';
import { updateTopic, type Update } from './wire.ts';

const MAX_RIB_IN_PATHS = 1536;
const MAX_RIB_IN_HOPS = 16_384;
const RETRY_MS = { first: 200, last: 60_000, growth: 2 };
/** Damps oscillation: announcing a cost loads the nodes, and load changes the round trips. */
const COST_CHANGES = { perSecond: 1 / 60, burst: 5 };

export interface AdjacencyHost {
  readonly context: Pick<Clock, 'now'>;
  readonly graph: Graph;
  readonly table: Table;
  readonly messages: Capabilities['messages'];
  attributesFor(neighbour: Neighbour, measuredCost: number): LinkAttributes;
  /** Schedules a rebuild of the table, and the updates that follow from it. */
  onChange(): void;
}

export class Adjacency implements NeighbourPaths {
  readonly vertex: Vertex;
  readonly ribIn = new Map<Vertex, Path>();
  readonly announcer = new Announcer();
  readonly own: Voucher;
  /** The link to the neighbour. Undefined until the neighbour has sent its voucher. */
  edge?: Edge;
  census?: Census;
  private readonly cost = new LinkCost();
  private readonly verifyBudget: TokenBucket;
  private readonly costChanges: TokenBucket;
  private theirHorizon: Horizon = null;
  /** A fingerprint of the serial, horizon and census last sent. Undefined forces an update. */
  private announcedState?: string;
  private sentSequence = 0;
  private receivedSequence = -1;
  /** Open while an update is in flight. */
  private sending?: Scope;

  constructor(
    private readonly rib: AdjacencyHost,
    readonly scope: Scope,
    readonly neighbour: Neighbour,
  ) {
    this.vertex = rib.graph.vertexOf(neighbour.id);
    this.verifyBudget = new TokenBucket(rib.context, VERIFICATIONS);
    this.costChanges = new TokenBucket(rib.context, COST_CHANGES);
    this.own = rib.graph.vouch(this.vertex, this.attributes());
  }

  /** A cost change that the damping holds back is retried at the next measurement. */
  onMeasured(): void {
    if (this.attributes().cost !== this.own.cost && this.costChanges.take()) {
      this.updateAttributes();
    }
  }

  updateAttributes(): void {
    const attributes = this.attributes();
    const fields = Object.keys(attributes) as (keyof LinkAttributes)[];
    if (fields.some((name) => attributes[name] !== this.own[name])) {
      this.rib.graph.amend(this.own, attributes);
    }
  }

  close(): void {
    this.scope.close();
    this.rib.graph.amend(this.own, { ...this.attributes(), cost: REVOKED });
  }

  /** Throws RequestFailed if the update is invalid. `held` is as for `decodePaths`. */
  *receive(update: Update, held: Path[]): Steps<void> {
    const { graph } = this.rib;
    const theirs = graph.learn(this.vertex, graph.self, update.voucher, this.verifyBudget);
    if (theirs.cost === REVOKED) return;
    const edge = this.edge?.back === theirs ? this.edge : this.restartExchange(theirs);
    if (update.sequence <= this.receivedSequence) return;
    this.rib.onChange();
    this.theirHorizon = update.horizon;
    this.census = update.census;

    // An update for an earlier epoch of this end builds on paths that this end no longer has.
    if (update.yours === this.own.epoch) yield* this.applyChanges(update, edge, held);
    else if (update.yours !== null) this.resendAll();
    this.receivedSequence = update.sequence;
  }

  /** Sends what has changed, unless an update is still in flight. */
  announce(): void {
    if (this.sending) return;
    const { table } = this.rib;
    const isForLeaf = this.edge?.back.isLeaf === true;
    const horizon = isForLeaf ? null : table.horizon;
    const census = isForLeaf && !table.isLeaf ? this.censusForLeaf() : undefined;
    const state = `${this.own.serial} ${horizon?.join()} ${census?.landmarkRank} ${census?.size}`;
    const changes = this.announcer.changes(this.wanted());
    if (state === this.announcedState && isEmpty(changes)) return;
    this.announcedState = state;

    const update: Update = {
      voucher: this.own.bytes,
      yours: this.edge?.back.epoch ?? null,
      sequence: this.sentSequence++,
      horizon: horizon && [...horizon],
      ...(census && { census }),
      ...changes,
    };
    const sending = (this.sending = this.scope.child());
    sending.spawn(() => this.deliver(update, sending));
  }

  private async deliver(update: Update, sending: Scope): Promise<void> {
    for (const retries = new Backoff(RETRY_MS); ; await sending.sleep(retries.next())) {
      const request = this.rib.messages.request(this.neighbour, updateTopic, update);
      if ((await sending.within(request.catch(ignoreFailure))) !== undefined) break;
    }
    if (sending.closed) return;
    sending.close();
    this.sending = undefined;
    this.announce();
  }

  /** The export policy: the paths that the neighbour should have from this node. */
  private wanted(): Map<Vertex, Path> {
    const wanted = new Map<Vertex, Path>();
    const { table } = this.rib;
    if (!this.edge || table.isLeaf) return wanted;
    const include = (entry: Entry | undefined): void => {
      if (!entry || entry.path.length >= MAX_HOPS || visits(entry.path, this.vertex)) return;
      wanted.set(entry.vertex, entry.path);
    };

    if (this.edge.back.isLeaf) {
      // A leaf needs only the paths that go into its locator, and those to its locator holders.
      table.nearestLandmarks.forEach(include);
      for (const holder of table.locatorHoldersOf(this.vertex.id.addressBytes)) {
        include(table.get(holder));
      }
      return wanted;
    }
    table.landmarks.forEach(include);
    const linkCost = this.edge.cost;
    for (const entry of table.vicinity) {
      if (!isWithin(this.theirHorizon, entry.cost + linkCost, entry.vertex)) break;
      include(entry);
    }
    return wanted;
  }

  /** The size is rounded, so that not every node that comes or goes costs the leaf a message. */
  private censusForLeaf(): Census {
    const { census, networkSize } = this.rib.table;
    return { ...census, size: Math.round(2 ** (Math.round(4 * Math.log2(networkSize)) / 4)) };
  }

  private restartExchange(theirs: Voucher): Edge {
    const edge = (this.edge = this.own.edgeWith(theirs));
    this.receivedSequence = -1;
    this.ribIn.clear();
    this.ribIn.set(this.vertex, [edge]);
    this.resendAll();
    return edge;
  }

  private resendAll(): void {
    this.sending?.close();
    this.sending = undefined;
    this.announcer.forget();
    this.announcedState = undefined;
  }

  private *applyChanges(update: Update, edge: Edge, held: Path[]): Steps<void> {
    const { graph } = this.rib;
    for (const item of update.news) {
      const bytes = item.subarray(KEY_BYTES);
      const known = graph.find(item.subarray(0, KEY_BYTES))?.vouchers.get(epochOf(bytes));
      if (known) graph.learn(known.signer, known.peer, bytes, this.verifyBudget);
      yield;
    }
    const paths = yield* decodePaths(graph, this.vertex.id, update.paths, this.verifyBudget, held);

    // There is no pause from here on, so no rebuild sees half an update.
    this.rib.onChange();
    for (const key of update.withdrawn) {
      const vertex = graph.find(key);
      if (vertex && vertex !== this.vertex) this.ribIn.delete(vertex);
    }

    let hops = 0;
    for (const path of this.ribIn.values()) hops += path.length;
    for (const path of paths) {
      if (visits(path, graph.self)) throw new RequestFailed('a path that loops');

      this.ribIn.delete(endOf(path));
      hops += path.length + 1;
      if (this.ribIn.size >= MAX_RIB_IN_PATHS || hops > MAX_RIB_IN_HOPS) continue;
      this.ribIn.set(endOf(path), [edge].concat(path));
    }
  }

  private attributes(): LinkAttributes {
    const { rttMs = 0, loss } = this.neighbour;
    return this.rib.attributesFor(this.neighbour, this.cost.update(rttMs, loss));
  }
}
