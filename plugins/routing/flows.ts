/** The router that the mesh asks: one flow for each destination in use. */
import {
  ADDRESS_PREFIX,
  Timer,
  RequestFailed,
  TokenBucket,
  endOf,
  formatAddress,
  parseAddress,
  type Contact,
  type NodeId,
  type Remote,
  type Route,
  type Router,
  type RouterPort,
} from '../../core/index.ts';
import { Flow, type FlowHost } from './flow.ts';
import { Hints } from './hints.ts';
import type { Locators } from './locators.ts';
import type { Rib } from './rib.ts';
import { encodePaths } from './path-tree.ts';
import type { Path } from './voucher.ts';
import { resolveTopic } from './wire.ts';

const MAX_FLOWS = 1024;
const IDLE_MS = 30_000;
const SWEEP_MS = 5000;
/** A scan of the address space must not become a flood of lookups. */
const LOOKUPS = { perSecond: 100, burst: 300 };
/** How many of its neighbours a leaf asks for a route. */
const UPLINKS = 2;

export class Flows implements Router, FlowHost {
  readonly port: RouterPort;
  private readonly flows = new Map<string, Flow>();
  private readonly lookups: TokenBucket;
  private readonly sweeper: Timer;
  private readonly hints: Hints;

  constructor(
    readonly rib: Rib,
    private readonly locators: Locators,
  ) {
    const { context } = rib;
    this.hints = new Hints(rib);
    this.lookups = new TokenBucket(context, LOOKUPS);
    this.sweeper = new Timer(context.scope, () => this.sweep());
    this.port = context.use('mesh').setRouter(this);
    rib.rebuilt.on(context.scope, () => this.port.wake());
    rib.retain(() => [...this.flows.values()].flatMap(({ selector }) => selector.paths));
    rib.messages.serve(resolveTopic, ({ address, thorough }, from) =>
      this.resolveFor(from, address, thorough),
    );
  }

  route(address: string): Route | undefined {
    return this.flowTo(address).use();
  }

  onBrokenHop(ports: readonly number[]): void {
    for (const flow of this.flows.values()) flow.onBrokenHop(ports);
  }

  onDeadRoute(route: Route): void {
    this.flows.get(endOf(route).address)?.onDeadRoute(route as Path);
  }

  nearby(): NodeId[] {
    const relays = [...this.rib.table.entries].filter(({ path }) => !path.at(-1)?.back.isLeaf);
    return relays.map(({ vertex }) => vertex.id);
  }

  ownHint(): Uint8Array {
    return this.hints.own;
  }

  followHint(contact: Contact): number[] | undefined {
    return this.hints.follow(contact);
  }

  onRoute(flow: Flow): void {
    this.port.wake(flow.name);
  }

  lookUp(address: Uint8Array, thorough: boolean): Promise<Path[]>[] {
    const { table, messages } = this.rib;
    if (!this.lookups.take()) return [];
    this.rib.context.counter('lookups').add();
    if (!table.isLeaf) return this.locators.locate(address);
    return this.rib.uplinks.slice(0, UPLINKS).map(async ({ neighbour }) => {
      const reply = await messages.request(neighbour, resolveTopic, { address, thorough });
      return this.rib.readPaths(neighbour.id, reply);
    });
  }

  private async resolveFor(
    leaf: Remote,
    address: Uint8Array,
    thorough: boolean,
  ): Promise<Uint8Array> {
    if (leaf.hops !== 1 || this.rib.table.isLeaf || address[0] !== ADDRESS_PREFIX) {
      throw new RequestFailed('only a relay resolves, and only for its neighbours');
    }
    // A temporary flow: this relay sends nothing by the route, so would not notice its failure.
    const flow = new Flow(this, this.rib.context.scope.child(), formatAddress(address), address);
    const release = this.rib.retain(() => flow.selector.paths);
    try {
      flow.selector.onTableChanged();
      if (!flow.selector.isOptimal) await flow.learnFrom(this.lookUp(address, false));
      if (thorough) await flow.learnFrom(flow.improve());
      return encodePaths([flow.selector.route ?? [], flow.selector.backup ?? []]);
    } finally {
      release();
      flow.scope.close();
    }
  }

  private flowTo(address: string): Flow {
    let flow = this.flows.get(address);
    if (flow) return flow;
    if (this.flows.size >= MAX_FLOWS) {
      this.close([...this.flows.values()].reduce((a, b) => (a.usedAt <= b.usedAt ? a : b)));
    }
    flow = new Flow(this, this.rib.context.scope.child(), address, parseAddress(address));
    this.flows.set(address, flow);
    this.sweeper.setIfIdle(SWEEP_MS);
    return flow;
  }

  private close(flow: Flow): void {
    this.flows.delete(flow.name);
    flow.scope.close();
  }

  private sweep(): void {
    const now = this.rib.context.now();
    for (const flow of this.flows.values()) {
      if (now - flow.usedAt > IDLE_MS) this.close(flow);
      else flow.selector.expireLearned(now);
    }
    this.rib.scheduleGc();
    if (this.flows.size > 0) this.sweeper.set(SWEEP_MS);
  }
}
