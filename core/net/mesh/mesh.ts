/** Sends packets to addresses, and hands those that arrive to their protocol. */
import type { NodeId } from '../identity/identity.ts';
import type { Counter } from '../../kernel/counters.ts';
import type { Runtime } from '../runtime.ts';
import { Emitter, type Scope } from '../../kernel/scope.ts';
import { Kind, isPayload } from '../link/kinds.ts';
import type { Link, Remote } from '../link/link.ts';
import type { Links } from '../link/links.ts';
import type { Peer } from '../link/peer.ts';
import { applyGrant } from '../link/unit-sizer.ts';
import type { FlowTable, FlowTableOptions, ForwardedPeer } from '../../platform/forwarder.ts';
import { Ecn, Packet, forEachRun, keepIf } from '../../platform/packet.ts';
import { REFUSALS } from '../secure/frames.ts';
import type { Contact } from './contact.ts';
import { decapsulateEcn, encapsulateEcn } from './ecn.ts';
import { FlowCache } from './flow-cache.ts';
import { MAX_HOPS, MAX_PORT } from './labels.ts';
import { MAX_PAYLOAD_BYTES, Protocol, carriesIp } from '../protocols.ts';
import { endOf, portsOf, type Route, type Router, type RouterPort } from './router.ts';
import { HANDSHAKE_RETRY_MS, sameProtocol, type Session } from './session.ts';
import { Sessions } from './sessions.ts';
import { checkShortcut } from './shortcut-check.ts';
import { LabelPath, Switch } from './switch.ts';
import { HoldQueue, type Waiting } from './hold-queue.ts';

/** A route that leaves a handshake unanswered for this long is dead. */
const HANDSHAKE_TIMEOUT_MS = 1400;

export interface ProtocolHandler {
  /** `from.id` is proved by the encryption. */
  onPackets(packets: readonly Packet[], from: Remote): void;
  /** A packet could not be delivered. The reason is for users to read. */
  onUnreachable?(address: string, packet: Packet, reason: string): void;
}

interface Handshake {
  readonly route: Route;
  readonly since: number;
  sentAt: number;
}

export class Mesh {
  readonly fabric: Switch;
  readonly sessions: Sessions;
  /** The links or the router's own routes have changed. */
  readonly changed = new Emitter<[]>();
  /** Emitted while this node keeps sending to a node through relays. */
  readonly flows = new Emitter<[NodeId]>();
  private readonly waiting: HoldQueue;
  private readonly handlers = new Map<number, ProtocolHandler>();
  private readonly handshakes = new WeakMap<Session, Handshake>();
  private readonly counts: Record<
    'unreachable' | 'unclaimed' | 'noTransit' | 'dead' | 'congested',
    Counter
  >;
  private readonly flowCaches = new Set<FlowCache>();
  router?: Router;

  constructor(
    private readonly runtime: Runtime,
    private readonly links: Links,
  ) {
    this.fabric = new Switch(runtime, links, {
      onArrival: (frames, back) => this.sessions.layer.receive(frames, back),
      onBrokenHop: (ports) => this.router?.onBrokenHop(ports),
    });
    this.sessions = new Sessions(runtime, links.revocations, {
      pathBy: (ports) => new LabelPath(this.fabric, ports),
      onReady: (session) => {
        this.handshakes.delete(session);
        this.waiting.retry(session.id.address);
      },
      onPackets: (packets, from) => this.deliver(packets, from),
      onDeadRoute: (route) => this.reportDead(route),
      onFlow: (id) => this.flows.emit(id),
    });
    this.waiting = new HoldQueue(runtime, {
      dispatch: (waiting) => this.dispatch(waiting),
      isRefused: ({ address }) => links.revocations.has(address),
      giveUp: (waiting) => this.giveUp(waiting),
    });
    this.counts = {
      unreachable: runtime.counters.get('mesh.dropped_unreachable'),
      unclaimed: runtime.counters.get('mesh.dropped_unknown_protocol'),
      noTransit: runtime.counters.get('mesh.dropped_no_transit'),
      dead: runtime.counters.get('mesh.dead_routes'),
      congested: runtime.counters.get('mesh.dropped_congested'),
    };
    this.handle(runtime.scope, Protocol.UnitGrant, {
      onPackets: (grants, from) => applyGrant(grants[grants.length - 1], from.forwarded),
    });
    links.packets.on(runtime.scope, (link, packets) => this.receive(link, packets));
    links.up.on(runtime.scope, () => this.wake());
    links.shortcutAdded.on(runtime.scope, (peer) => this.watchShortcut(peer));
  }

  handle(scope: Scope, protocol: number, handler: ProtocolHandler): void {
    if (protocol === Protocol.Check || protocol === Protocol.Unit || this.handlers.has(protocol)) {
      throw new Error(`protocol ${protocol} is taken`);
    }
    this.handlers.set(protocol, {
      onPackets: scope.guard(handler.onPackets.bind(handler)),
      onUnreachable: handler.onUnreachable && scope.guard(handler.onUnreachable.bind(handler)),
    });
    scope.defer(() => this.handlers.delete(protocol));
  }

  setRouter(scope: Scope, router: Router): RouterPort {
    if (this.router) throw new Error('another plugin already routes');
    this.router = {
      route: scope.guard((address) => router.route(address)),
      onBrokenHop: scope.guard((ports) => router.onBrokenHop(ports)),
      onDeadRoute: scope.guard((route) => router.onDeadRoute(route)),
      nearby: scope.guard(() => router.nearby?.()),
      ownHint: scope.guard(() => router.ownHint?.()),
      followHint: scope.guard((contact) => router.followHint?.(contact)),
    };
    const setLeaf = (isLeaf: boolean): void => {
      this.fabric.relays = !isLeaf;
      this.links.wantsQuiet = isLeaf;
    };
    scope.defer(() => {
      this.router = undefined;
      setLeaf(false);
    });
    return { wake: (address) => this.wake(address), setLeaf };
  }

  /** The route in use. Neighbours are reached even with no router. */
  routeTo(address: string): Route | undefined {
    const link = this.links.to(address);
    const route = link?.isShortcut ? undefined : this.askRouter(address);
    if (route) return route;
    return link && [{ port: link.port, node: link.id, cost: 0 }];
  }

  /** Best effort, like IP. */
  send(address: string, protocol: number, packets: readonly Packet[]): void {
    for (const packet of packets) {
      if (packet.length > MAX_PAYLOAD_BYTES) {
        throw new RangeError('packet is too large for the mesh');
      }
    }
    if (address === this.runtime.identity.id.address) return this.loopBack(protocol, packets);
    // New packets must not overtake those that are held.
    const isHeld = this.waiting.has(address);
    if (!isHeld && this.sendNow(address, this.routeTo(address), protocol, packets)) return;
    this.waiting.add(address, protocol, packets);
  }

  cacheFlows(scope: Scope, table: FlowTable, options: FlowTableOptions): FlowCache {
    table.configure(options);
    const cache = new FlowCache(scope, this.runtime.platform, table, (to) => this.forwardTo(to));
    this.flowCaches.add(cache);
    scope.defer(() => this.flowCaches.delete(cache));
    return cache;
  }

  revalidateFlows(): void {
    for (const cache of this.flowCaches) cache.revalidateSoon();
  }

  nearby(): NodeId[] {
    return this.router?.nearby?.() ?? this.links.allUp().map(({ id }) => id);
  }

  /** A node as reached by one given route, whatever the router prefers. */
  along(route: Route): Remote {
    return this.remoteVia(endOf(route), portsOf(route));
  }

  /** A node as reached by its hint, which may be out of date. */
  byHint(contact: Contact): Remote | undefined {
    const ports = this.router?.followHint?.(contact);
    const isUsable = ports && ports.length <= MAX_HOPS && ports.every((port) => port <= MAX_PORT);
    return isUsable ? this.remoteVia(contact.id, ports) : undefined;
  }

  private remoteVia(id: NodeId, ports: readonly number[]): Remote {
    const send: Remote['send'] = (protocol, packets) => {
      if (this.links.revocations.has(id.address)) return;
      if (ports.length === 1) return this.links.to(id.address)?.send(protocol, packets);
      this.sessions.open(id).sendWhenReady(new LabelPath(this.fabric, ports), protocol, packets);
    };
    return { id, hops: ports.length, send };
  }

  private askRouter(address: string): Route | undefined {
    const route = this.router?.route(address);
    return route && route.length <= MAX_HOPS ? route : undefined;
  }

  private watchShortcut(peer: Peer): void {
    const { link } = peer;
    checkShortcut(link.scope.child(), link, {
      session: () => this.sessions.open(link.id),
      path: () => {
        const route = this.askRouter(link.id.address);
        return route && this.pathOf(route);
      },
      onCutOff: () => this.links.remove(peer, 'it cannot be reached through the mesh'),
    });
  }

  private wake(address?: string): void {
    this.waiting.wake(address);
    this.revalidateFlows();
    if (address === undefined) this.changed.emit();
  }

  /** Points the forwarder the way that `sendNow` would go. Undefined if it cannot go there. */
  private forwardTo(address: string): ForwardedPeer | undefined {
    if (address === this.runtime.identity.id.address || this.waiting.has(address)) return undefined;
    const route = this.routeTo(address);
    if (route?.length === 1) {
      const link = this.links.to(address);
      return link?.isForwarding ? link.forwarded : undefined;
    }
    const session = this.sessions.get(address);
    return session?.isReady && session.forwardAlong(route) ? session.forwarded : undefined;
  }

  private sendNow(
    address: string,
    route: Route | undefined,
    protocol: number,
    packets: readonly Packet[],
  ): boolean {
    if (carriesIp(protocol)) packets.forEach(encapsulateEcn);
    if (route?.length === 1) {
      const link = this.links.to(address);
      link?.send(protocol, packets);
      return link !== undefined;
    }
    const session = this.sessions.get(address);
    if (!session?.isReady) return false;
    if (route) {
      session.sendAlong(route, protocol, packets);
      return true;
    }
    const back = session.recentReturnPath;
    if (back) session.sendBy(back, protocol, packets);
    return back !== undefined;
  }

  private dispatch({ address, packets }: Waiting): boolean {
    const route = this.routeTo(address);
    if (packets.every(({ protocol, packet }) => this.sendNow(address, route, protocol, [packet]))) {
      return true;
    }
    if (route && route.length > 1) this.openSession(route);
    return false;
  }

  private openSession(route: Route): void {
    const now = this.runtime.platform.now();
    const session = this.sessions.open(endOf(route));
    let handshake = this.handshakes.get(session);
    if (handshake?.route !== route || now - handshake.sentAt > HANDSHAKE_TIMEOUT_MS) {
      handshake = { route, since: now, sentAt: -Infinity };
      this.handshakes.set(session, handshake);
    }
    if (now - handshake.since > HANDSHAKE_TIMEOUT_MS && session.problem === undefined) {
      this.handshakes.delete(session);
      this.reportDead(route);
    } else if (now - handshake.sentAt >= HANDSHAKE_RETRY_MS) {
      handshake.sentAt = now;
      session.keyring.initiate(this.pathOf(route));
    }
  }

  private giveUp({ address, packets }: Waiting): void {
    const session = this.sessions.get(address);
    const refusal = this.links.revocations.has(address) ? REFUSALS.revoked : session?.problem;
    const reason = refusal ?? (session && !session.isReady ? 'no answer' : 'no route');
    this.counts.unreachable.add(packets.length);
    for (const { protocol, packet } of packets) {
      this.handlers.get(protocol)?.onUnreachable?.(address, packet, reason);
    }
  }

  private reportDead(route: Route): void {
    this.counts.dead.add();
    this.router?.onDeadRoute(route);
  }

  private receive(link: Link, packets: readonly Packet[]): void {
    const kind = packets[0].at(0);
    if (!isPayload(kind)) return this.counts.unclaimed.add(packets.length);
    if (kind !== Kind.Direct) {
      if (link.isShortcut) this.counts.noTransit.add(packets.length);
      else this.fabric.receive(link, packets);
      return;
    }
    for (const packet of packets) packet.start++;
    forEachRun(packets, sameProtocol, (run) => this.deliver(run, link));
  }

  /** `packets` all begin with the same protocol byte. */
  private deliver(packets: readonly Packet[], from: Remote): void {
    const protocol = packets[0].at(0);
    const handler = this.handlers.get(protocol);
    if (!handler) return this.counts.unclaimed.add(packets.length);
    for (const packet of packets) packet.start++;
    const passed = carriesIp(protocol) ? keepIf(packets, decapsulateEcn) : packets;
    this.counts.congested.add(packets.length - passed.length);
    // The handler may send them on.
    for (const packet of passed) packet.ecn = Ecn.NotEct;
    if (passed.length > 0) handler.onPackets(passed, from);
  }

  private loopBack(protocol: number, packets: readonly Packet[]): void {
    const copies = packets.map((packet) => Packet.of([protocol], packet.view()));
    const self: Remote = { id: this.runtime.identity.id, hops: 0, send: this.loopBack.bind(this) };
    if (copies.length > 0) this.runtime.scope.after(0, () => this.deliver(copies, self));
  }

  private pathOf(route: Route): LabelPath {
    return new LabelPath(this.fabric, portsOf(route));
  }
}
