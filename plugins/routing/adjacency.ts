/**
 * The exchange of paths with one neighbour, for as long as its link stays up. One update is under
 * way at a time, so changes gather while a slow neighbour catches up, and none arrives out of turn.
 */
import {
  KEY_BYTES,
  MAX_HOPS,
  RequestFailed,
  TokenBucket,
  ignoreFailure,
  type Capabilities,
  type Clock,
  type Neighbour,
  type Scope,
} from '../../core/index.ts';
import { Announcer, isEmpty } from './announcer.ts';
import { VERIFICATIONS, type Graph } from './graph.ts';
import type { Census } from './landmarks.ts';
import { LinkCost } from './link-cost.ts';
import { decodePaths } from './path-tree.ts';
import { isWithin, type Entry, type Horizon, type Offering, type Table } from './table.ts';
import { updateTopic, type Update } from './update.ts';
import {
  REVOKED,
  endOf,
  epochOf,
  visits,
  type Claim,
  type Edge,
  type Path,
  type Vertex,
  type Voucher,
} from './voucher.ts';

const MAX_OFFERS = 1536;
const MAX_OFFERED_HOPS = 16_384;
const RETRY_MS = { first: 200, last: 60_000 };
/** Telling a new cost loads the nodes, and load changes round trips: unchecked, that feeds itself. */
const COST_CHANGES = { perSecond: 1 / 60, burst: 5 };

export interface Surroundings {
  readonly clock: Pick<Clock, 'now'>;
  readonly graph: Graph;
  readonly table: Table;
  readonly messages: Capabilities['messages'];
  claimFor(neighbour: Neighbour, measuredCost: number): Claim;
  /** Asks for the table to be rebuilt and announced, soon. */
  onChange(): void;
}

export class Adjacency implements Offering {
  readonly vertex: Vertex;
  readonly offers = new Map<Vertex, Path>();
  readonly announcer = new Announcer();
  readonly own: Voucher;
  /** Known once the neighbour has sent its voucher. */
  edge?: Edge;
  census?: Census;
  private readonly cost = new LinkCost();
  private readonly budget: TokenBucket;
  private readonly costChanges: TokenBucket;
  private theirHorizon: Horizon = null;
  /** The neighbour's view of this end, in a form that compares; undefined to have it told anew. */
  private toldState?: string;
  private sentSequence = 0;
  private heardSequence = -1;
  /** Open while an update is under way. */
  private sending?: Scope;

  constructor(
    private readonly around: Surroundings,
    readonly scope: Scope,
    readonly neighbour: Neighbour,
  ) {
    this.vertex = around.graph.vertexOf(neighbour.id);
    this.budget = new TokenBucket(around.clock, VERIFICATIONS);
    this.costChanges = new TokenBucket(around.clock, COST_CHANGES);
    this.own = around.graph.vouch(this.vertex, this.claim());
  }

  /** A change that must wait is taken up at a later measurement. */
  onMeasured(): void {
    if (this.claim().cost !== this.own.cost && this.costChanges.take()) this.updateClaim();
  }

  updateClaim(): void {
    const claim = this.claim();
    const fields = Object.keys(claim) as (keyof Claim)[];
    if (fields.some((name) => claim[name] !== this.own[name])) {
      this.around.graph.amend(this.own, claim);
    }
  }

  close(): void {
    this.scope.close();
    this.around.graph.amend(this.own, { ...this.claim(), cost: REVOKED });
  }

  /** Throws RequestFailed at an update that is not sound. */
  receive(update: Update): void {
    const { graph } = this.around;
    const theirs = graph.learn(this.vertex, graph.self, update.voucher, this.budget);
    if (theirs.cost === REVOKED) return;
    const edge = this.edge?.back === theirs ? this.edge : this.startAfresh(theirs);
    if (update.sequence <= this.heardSequence) return;
    this.around.onChange();
    this.theirHorizon = update.horizon;
    this.census = update.census;

    // Changes meant for an earlier epoch of this end build on paths that it no longer has.
    if (update.yours === this.own.epoch) this.applyChanges(update, edge);
    else if (update.yours !== null) this.retell();
    this.heardSequence = update.sequence;
  }

  /** Sends what has changed, unless an update is still under way. */
  announce(): void {
    if (this.sending) return;
    const { table } = this.around;
    const isForLeaf = this.edge?.back.isLeaf === true;
    const horizon = isForLeaf ? null : table.horizon;
    const census = isForLeaf && !table.isLeaf ? this.censusForLeaf() : undefined;
    const state = `${this.own.serial} ${horizon?.join()} ${census?.landmarkRank} ${census?.size}`;
    const changes = this.announcer.changes(this.wanted());
    if (state === this.toldState && isEmpty(changes)) return;
    this.toldState = state;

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
    for (let delay = RETRY_MS.first; ; delay = Math.min(RETRY_MS.last, delay * 2)) {
      const request = this.around.messages.request(this.neighbour, updateTopic, update);
      if ((await sending.within(request.catch(ignoreFailure))) !== undefined) break;
      await sending.sleep(delay);
    }
    if (sending.closed) return;
    sending.close();
    this.sending = undefined;
    this.announce();
  }

  /** The paths that the neighbour should have from this node. */
  private wanted(): Map<Vertex, Path> {
    const wanted = new Map<Vertex, Path>();
    const { table } = this.around;
    if (!this.edge || table.isLeaf) return wanted;
    const offer = (entry: Entry | undefined): void => {
      if (!entry || entry.path.length >= MAX_HOPS || visits(entry.path, this.vertex)) return;
      wanted.set(entry.vertex, entry.path);
    };

    if (this.edge.back.isLeaf) {
      // Just enough to make its locator and to deliver it.
      table.anchors.forEach(offer);
      for (const keeper of table.keepersOf(this.vertex.id.addressBytes)) offer(table.get(keeper));
      return wanted;
    }
    table.landmarks.forEach(offer);
    const linkCost = this.edge.cost;
    for (const entry of table.vicinity) {
      if (!isWithin(this.theirHorizon, entry.cost + linkCost, entry.vertex)) break;
      offer(entry);
    }
    return wanted;
  }

  /** The size is rounded, so that not every node that comes or goes costs the leaf a message. */
  private censusForLeaf(): Census {
    const { census, networkSize } = this.around.table;
    return { ...census, size: Math.round(2 ** (Math.round(4 * Math.log2(networkSize)) / 4)) };
  }

  private startAfresh(theirs: Voucher): Edge {
    const edge = (this.edge = this.own.edgeWith(theirs));
    this.heardSequence = -1;
    this.offers.clear();
    this.offers.set(this.vertex, [edge]);
    this.retell();
    return edge;
  }

  private retell(): void {
    this.sending?.close();
    this.sending = undefined;
    this.announcer.forget();
    this.toldState = undefined;
  }

  private applyChanges(update: Update, edge: Edge): void {
    const { graph } = this.around;
    for (const item of update.news) {
      const bytes = item.subarray(KEY_BYTES);
      const known = graph.find(item.subarray(0, KEY_BYTES))?.vouchers.get(epochOf(bytes));
      if (known) graph.learn(known.signer, known.peer, bytes, this.budget);
    }
    for (const key of update.withdrawn) {
      const vertex = graph.find(key);
      if (vertex && vertex !== this.vertex) this.offers.delete(vertex);
    }

    let hops = 0;
    for (const path of this.offers.values()) hops += path.length;
    for (const path of decodePaths(graph, this.vertex, update.paths, this.budget)) {
      if (visits(path, graph.self)) throw new RequestFailed('a path that loops');

      this.offers.delete(endOf(path));
      hops += path.length + 1;
      if (this.offers.size >= MAX_OFFERS || hops > MAX_OFFERED_HOPS) continue;
      this.offers.set(endOf(path), [edge].concat(path));
    }
  }

  private claim(): Claim {
    const { rttMs = 0, loss } = this.neighbour;
    return this.around.claimFor(this.neighbour, this.cost.update(rttMs, loss));
  }
}
