/** The routing information base: an adjacency for each link, and the table built from them. */
import {
  Timer,
  Emitter,
  RequestFailed,
  ScopeClosed,
  TokenBucket,
  WorkQueue,
  type Cancel,
  type Capabilities,
  type Neighbour,
  type NodeId,
  type PluginContext,
  type Scope,
  type Settings,
  type Steps,
} from '../../core/index.ts';
import { Adjacency, type AdjacencyHost } from './adjacency.ts';
import { Graph, VERIFICATIONS } from './graph.ts';
import type { manifest } from './manifest.ts';
import { decodePaths } from './path-tree.ts';
import { LinkSet } from './shortest-paths.ts';
import { Table } from './table.ts';
import { MAX_COST, type LinkAttributes, type Edge, type Path, type Voucher } from './voucher.ts';
import { updateTopic, type Update } from './wire.ts';

/** Rebuilds are throttled: `first` after a quiet spell of `calmAfter`, otherwise `again`. */
const THROTTLE_MS = { first: 20, again: 50, quietAfter: 200 };
/** Each rebuild sends updates to every neighbour, so a hub waits longer between rebuilds. */
const THROTTLE_MS_PER_NEIGHBOUR = 3;
const GC_MS = 2000;
const SIGNATURE_CHECKS_SHARE = 0.75;
/** How many may wait for their signatures to be checked: of one neighbour, and of all lookups. */
const MAX_WAITING = { updates: 4, replies: 256 };

export class Rib implements AdjacencyHost {
  readonly graph: Graph;
  readonly table: Table;
  readonly messages: Capabilities['messages'];
  readonly crypto: Capabilities['crypto'];
  /** Checks signatures a few at a time, so that a slow CPU still answers its links' probes. */
  readonly checks: WorkQueue;
  readonly rebuilt = new Emitter<[]>();
  /** Counts the rebuilds, so that a flow can tell cheaply whether the table has changed. */
  generation = 0;
  /** Limits the signature checks on replies to this node's own lookups. */
  private readonly replyVerifyBudget: TokenBucket;
  private readonly adjacencies = new Map<string, Adjacency>();
  private readonly changedVouchers = new Set<Voucher>();
  private readonly retainers = new Set<() => Iterable<Path>>();
  private readonly pluginCosts = new Set<{ address: string; cost: number }>();
  private readonly rebuildTimer: Timer;
  private readonly gcTimer: Timer;
  private readonly boot: number;
  private settings: Settings<typeof manifest>;
  private linkSet?: LinkSet;
  private rebuiltAt = -Infinity;

  constructor(readonly context: PluginContext<typeof manifest>) {
    this.settings = context;
    this.messages = context.use('messages');
    this.crypto = context.use('crypto');
    this.boot = Math.floor(context.random() * 0x10000);
    this.checks = new WorkQueue(context.scope, context, SIGNATURE_CHECKS_SHARE);
    this.replyVerifyBudget = new TokenBucket(context, VERIFICATIONS);
    this.graph = new Graph(context.id, this.crypto, (voucher) => {
      this.changedVouchers.add(voucher);
      this.onChange();
    });
    this.table = new Table(this.graph.self, context.options.leaf);
    this.rebuildTimer = new Timer(context.scope, () => this.rebuild());
    this.gcTimer = new Timer(context.scope, () => this.collectGarbage());

    const links = context.use('links');
    links.on('measured', (neighbour) => this.onMeasured(neighbour));
    links.on('down', (neighbour) => this.onDown(neighbour));
    links.neighbours().forEach((neighbour) => this.onMeasured(neighbour));
    this.messages.serve(updateTopic, (update, from) => this.onUpdate(update, from.id.address));
  }

  get isMapped(): boolean {
    return this.settings.options.map;
  }

  /** Every link in the paths that the neighbours announce now. */
  get links(): LinkSet {
    return (this.linkSet ??= new LinkSet(
      [...this.adjacencies.values()].flatMap(({ ribIn }) => [...ribIn.values()]),
    ));
  }

  get ownLinks(): Edge[] {
    return [...this.adjacencies.values()].flatMap(({ edge }) => edge ?? []);
  }

  /** The neighbours that relay, cheapest first. */
  get uplinks(): Adjacency[] {
    const relays = [...this.adjacencies.values()].filter(({ edge }) => edge?.back.isLeaf === false);
    return relays.sort((a, b) => a.edge!.cost - b.edge!.cost);
  }

  isOwnLink(edge: Edge | undefined): boolean {
    return edge !== undefined && this.adjacencies.get(edge.node.address)?.own === edge.out;
  }

  configure(settings: Settings<typeof manifest>): void {
    this.settings = settings;
    this.table.isLeaf = settings.options.leaf;
    for (const adjacency of this.adjacencies.values()) adjacency.updateAttributes();
    this.onChange();
  }

  setCost(address: string, cost: number): Cancel {
    if (!Number.isInteger(cost) || cost < 1 || cost > MAX_COST) {
      throw new RangeError(`a cost is a whole number from 1 to ${MAX_COST}`);
    }
    const entry = { address, cost };
    this.pluginCosts.add(entry);
    this.configure(this.settings);
    return () => {
      this.pluginCosts.delete(entry);
      this.configure(this.settings);
    };
  }

  attributesFor({ id, port }: Neighbour, measuredCost: number): LinkAttributes {
    const { options, sections } = this.settings;
    const fixed =
      sections.link.findLast(({ public_key }) => public_key === id.publicKey) ??
      [...this.pluginCosts].findLast(({ address }) => address === id.address);
    return {
      port,
      cost: fixed?.cost ?? measuredCost,
      isFixed: fixed !== undefined,
      isLeaf: options.leaf,
      isUnmapped: !options.map,
      boot: this.boot,
    };
  }

  onChange(): void {
    const againMs = Math.max(THROTTLE_MS.again, THROTTLE_MS_PER_NEIGHBOUR * this.adjacencies.size);
    const isQuiet = this.context.now() - this.rebuiltAt > Math.max(THROTTLE_MS.quietAfter, againMs);
    this.rebuildTimer.setIfIdle(isQuiet ? THROTTLE_MS.first : againMs);
    this.scheduleGc();
  }

  /** Protects the links of these paths from garbage collection. */
  retain(paths: () => Iterable<Path>): Cancel {
    this.retainers.add(paths);
    return () => void this.retainers.delete(paths);
  }

  scheduleGc(): void {
    this.gcTimer.setIfIdle(GC_MS);
  }

  /** The paths in a reply to one of this node's lookups. Rejects with RequestFailed. */
  async readPaths(root: NodeId, bytes: Uint8Array): Promise<Path[]> {
    if (this.checks.backlogOf(this) >= MAX_WAITING.replies) throw new RequestFailed('too busy');
    return this.check(this.context.scope, this, (held) =>
      decodePaths(this.graph, root, bytes, this.replyVerifyBudget, held),
    );
  }

  /** Runs steps that add to the graph. The paths that they hold are safe until they end. */
  private async check<Result>(
    scope: Scope,
    requester: unknown,
    begin: (held: Path[]) => Steps<Result>,
  ): Promise<Result> {
    const held: Path[] = [];
    const release = this.retain(() => held);
    try {
      return await this.checks.runSteps(scope, requester, begin(held));
    } finally {
      release();
    }
  }

  private onMeasured(neighbour: Neighbour): void {
    const { address } = neighbour.id;
    if (neighbour.rttMs === undefined) return;
    const known = this.adjacencies.get(address);
    if (known) return known.onMeasured();
    this.adjacencies.set(address, new Adjacency(this, this.context.scope.child(), neighbour));
    this.onChange();
  }

  private onDown({ id }: Neighbour): void {
    this.adjacencies.get(id.address)?.close();
    if (this.adjacencies.delete(id.address)) this.rebuildTimer.set(0);
  }

  private async onUpdate(update: Update, address: string): Promise<null> {
    const adjacency = this.adjacencies.get(address);
    if (!adjacency) throw new RequestFailed('not a neighbour yet');
    if (this.checks.backlogOf(adjacency) >= MAX_WAITING.updates) {
      throw new RequestFailed('too busy');
    }
    try {
      await this.check(adjacency.scope, adjacency, (held) => adjacency.receive(update, held));
    } catch (error) {
      if (error instanceof ScopeClosed) throw new RequestFailed('no longer a neighbour');
      if (error instanceof RequestFailed) {
        this.context.counter('updates_refused').add();
        this.context.log.warn(`refused an update from ${address}: ${error.message}`);
      }
      throw error;
    }
    this.context.counter('updates_received').add();
    return null;
  }

  private rebuild(): void {
    const adjacencies = [...this.adjacencies.values()];
    this.table.rebuild(adjacencies);
    this.linkSet = undefined;
    this.generation++;
    this.rebuiltAt = this.context.now();
    for (const adjacency of adjacencies) {
      if (this.changedVouchers.size > 0) adjacency.announcer.noteChanged(this.changedVouchers);
      adjacency.announce();
    }
    this.changedVouchers.clear();
    this.rebuilt.emit();
  }

  private collectGarbage(): void {
    const inUse = new Set<Voucher>();
    const use = (paths: Iterable<Path>): void => {
      for (const path of paths) for (const { out, back } of path) inUse.add(out).add(back);
    };
    for (const { own, ribIn, announcer } of this.adjacencies.values()) {
      inUse.add(own);
      use(ribIn.values());
      use(announcer.paths);
    }
    use([...this.table.entries].map(({ path }) => path));
    for (const paths of this.retainers) use(paths());
    this.graph.keepOnly(inUse);
    this.linkSet = undefined;
  }
}
