/** The router that the mesh asks: one flow for each destination in use. */
import * as v from 'valibot';
import {
  ADDRESS_BYTES,
  ADDRESS_PREFIX,
  Alarm,
  MAX_HOPS,
  RequestFailed,
  TokenBucket,
  defineTopic,
  endOf,
  field,
  formatAddress,
  parseAddress,
  type Contact,
  type NodeId,
  type Remote,
  type Route,
  type Router,
  type RouterPort,
} from '../../core/index.ts';
import { Flow, type Means } from './flow.ts';
import { Hints } from './hints.ts';
import type { Locators } from './locators.ts';
import type { Context, Neighbourhood } from './neighbourhood.ts';
import { RECORD_BYTES, decodePaths, encodePaths } from './path-tree.ts';
import type { Path } from './voucher.ts';

const MAX_FLOWS = 1024;
const IDLE_MS = 30_000;
const SWEEP_MS = 5000;
/** A scan of the address space must not become a flood of lookups. */
const LOOKUPS = { perSecond: 100, burst: 300 };
/** How many of its neighbours a leaf asks. */
const UPLINKS = 2;

/** A leaf has its neighbour find routes for it. */
const resolveTopic = defineTopic({
  name: 'routing.resolve',
  request: v.object({ address: field.bytes(ADDRESS_BYTES), thorough: v.boolean() }),
  reply: field.bytes(0, 2 * MAX_HOPS * RECORD_BYTES),
});

export class Flows implements Router, Means {
  readonly port: RouterPort;
  private readonly flows = new Map<string, Flow>();
  private readonly lookups: TokenBucket;
  private readonly sweeper: Alarm;
  private readonly hints: Hints;

  constructor(
    readonly context: Context,
    readonly around: Neighbourhood,
    private readonly locators: Locators,
  ) {
    this.hints = new Hints(context, around);
    this.lookups = new TokenBucket(context, LOOKUPS);
    this.sweeper = new Alarm(context.scope, () => this.sweep());
    this.port = context.use('mesh').setRouter(this);
    around.rebuilt.on(context.scope, () => this.port.wake());
    around.retain(() => [...this.flows.values()].flatMap(({ plan }) => plan.paths));
    around.messages.serve(resolveTopic, ({ address, thorough }, from) =>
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
    const relays = [...this.around.table.entries].filter(({ path }) => !path.at(-1)?.back.isLeaf);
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
    const { table, graph, messages, lookupBudget } = this.around;
    if (!this.lookups.take()) return [];
    this.context.counter('lookups').add();
    if (!table.isLeaf) return this.locators.locate(address);
    return this.around.uplinks.slice(0, UPLINKS).map(async ({ neighbour, vertex }) => {
      const reply = await messages.request(neighbour, resolveTopic, { address, thorough });
      return decodePaths(graph, vertex, reply, lookupBudget);
    });
  }

  private async resolveFor(
    leaf: Remote,
    address: Uint8Array,
    thorough: boolean,
  ): Promise<Uint8Array> {
    if (leaf.hops !== 1 || this.around.table.isLeaf || address[0] !== ADDRESS_PREFIX) {
      throw new RequestFailed('only a relay resolves, and only for its neighbours');
    }
    // The relay sends nothing by this route itself, so it would not learn of its death: start afresh.
    const flow = new Flow(this, this.context.scope.child(), formatAddress(address), address);
    const release = this.around.retain(() => flow.plan.paths);
    try {
      flow.plan.review();
      if (!flow.plan.isSettled) await flow.absorb(this.lookUp(address, false));
      if (thorough) await flow.absorb(flow.improve());
      return encodePaths(flow.plan.routeAndSpare);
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
    flow = new Flow(this, this.context.scope.child(), address, parseAddress(address));
    this.flows.set(address, flow);
    this.sweeper.ensure(SWEEP_MS);
    return flow;
  }

  private close(flow: Flow): void {
    this.flows.delete(flow.name);
    flow.scope.close();
  }

  private sweep(): void {
    const now = this.context.now();
    for (const flow of this.flows.values()) {
      if (now - flow.usedAt > IDLE_MS) this.close(flow);
      else flow.plan.forgetPieces(now);
    }
    this.around.tidySoon();
    if (this.flows.size > 0) this.sweeper.set(SWEEP_MS);
  }
}
