import type { NodeId } from '../identity/identity.ts';
import type { Scope } from '../../kernel/scope.ts';
import type { Remote } from '../link/link.ts';
import { forEachRun, sameField, type Packet } from '../../platform/packet.ts';
import type { Clock } from '../../util/clock.ts';
import { Keyring, type KeyringOwner } from '../secure/keyring.ts';
import type { SecureLayer } from '../secure/layer.ts';
import type { Source } from '../../util/fair-share.ts';
import { DeliveryCheck, type Checked } from './delivery-check.ts';
import { Protocol } from '../link/protocols.ts';
import type { Route } from './router.ts';
import type { Path } from './switch.ts';

/** How long the path of a received packet serves for sending, where the router knows no route. */
const WAY_BACK_MS = 5000;
/** Packets that may wait here for the handshake. Their senders repeat what does not fit. */
const MAX_HELD = 3;
export const HANDSHAKE_RETRY_MS = 200;
/** This many batches, control messages aside, make a flow; it is told of only so often. */
const FLOW = { batches: 5, againAfterMs: 5000 };

export interface SessionEvents {
  pathOf(route: Route): Path;
  onReady(session: Session): void;
  onPackets(packets: readonly Packet[], from: Remote): void;
  onDeadRoute(route: Route): void;
  onFlow(id: NodeId): void;
}

/** End-to-end encryption with one node beyond the neighbours. It is tied to no route. */
export class Session implements KeyringOwner<Path>, Checked {
  readonly keyring: Keyring<Path>;
  usedAt: number;
  /** When an authentic frame last arrived. */
  heardAt = -Infinity;
  /** Why the far end would not talk. */
  problem?: string;
  private readonly clock: Clock;
  private readonly check: DeliveryCheck;
  private route?: Route;
  private path?: Path;
  private back?: Path;
  private held: { protocol: number; packet: Packet }[] = [];
  private initiatedAt = -Infinity;
  private batches = 0;
  private flowToldAt = -Infinity;

  constructor(
    layer: SecureLayer<Path>,
    readonly scope: Scope,
    readonly id: NodeId,
    /** Where the call that opened it came from. */
    readonly source: Source,
    private readonly events: SessionEvents,
  ) {
    this.clock = layer.runtime.platform;
    this.usedAt = this.clock.now();
    this.keyring = new Keyring(layer, id, this);
    this.check = new DeliveryCheck(this.clock, scope, this);
    scope.defer(() => this.keyring.clear());
  }

  get isReady(): boolean {
    return this.keyring.current !== undefined;
  }

  get recentWayBack(): Path | undefined {
    return this.clock.now() - this.heardAt < WAY_BACK_MS ? this.back : undefined;
  }

  /** Sends along a route of the router's, and watches whether the packets arrive. */
  sendAlong(route: Route, protocol: number, packets: readonly Packet[]): void {
    if (route !== this.route || !this.path) {
      this.route = route;
      this.path = this.events.pathOf(route);
      this.check.onNewRoute();
    }
    this.check.onSent(packets.length);
    this.sendBy(this.path, protocol, packets);
    if (protocol === Protocol.Message || ++this.batches < FLOW.batches) return;
    if (this.usedAt - this.flowToldAt < FLOW.againAfterMs) return;
    this.batches = 0;
    this.flowToldAt = this.usedAt;
    this.events.onFlow(this.id);
  }

  sendBy(path: Path, protocol: number, packets: readonly Packet[]): void {
    this.usedAt = this.clock.now();
    for (const packet of packets) packet.push(protocol);
    this.keyring.send(packets, protocol === Protocol.Message ? path.urgent : path);
  }

  /** Opens the session by this same path if need be. */
  sendWhenReady(path: Path, protocol: number, packets: readonly Packet[]): void {
    if (this.isReady) return this.sendBy(path, protocol, packets);
    const isRetry = this.clock.now() - this.initiatedAt >= HANDSHAKE_RETRY_MS;
    if (isRetry) this.held = [];
    if (this.held.length + packets.length <= MAX_HELD) {
      this.held.push(...packets.map((packet) => ({ protocol, packet: packet.copy() })));
    }
    if (!isRetry) return;
    this.initiatedAt = this.clock.now();
    this.keyring.initiate(path);
  }

  /** Has the far end send something back along this path. */
  probe(path: Path): void {
    if (this.isReady) this.sendBy(path.urgent, Protocol.Check, [this.check.question()]);
    else this.keyring.initiate(path);
  }

  onKeys(path: Path, isInitiator: boolean): void {
    this.problem = undefined;
    const held = this.held.splice(0);
    for (const { protocol, packet } of held) this.sendBy(path, protocol, [packet]);
    // Those packets are proof enough for the responder, and their senders will repeat them.
    if (isInitiator && held.length === 0) {
      this.path ??= path;
      this.check.ask();
    }
    this.events.onReady(this);
  }

  onData(packets: readonly Packet[], back: Path): void {
    this.back = back;
    this.usedAt = this.heardAt = this.clock.now();
    const from: Remote = {
      id: this.id,
      hops: back.ports.length,
      send: (protocol, reply) => this.sendBy(back, protocol, reply),
    };
    forEachRun(packets, sameProtocol, (run) => {
      if (run[0].at(0) !== Protocol.Check) {
        this.check.onReceived(run.length);
        return this.events.onPackets(run, from);
      }
      for (const packet of run) {
        packet.start++;
        const answer = this.check.receive(packet);
        if (answer) from.send(Protocol.Check, [answer]);
      }
    });
  }

  onRefused(reason: string): void {
    this.problem = reason;
  }

  sendCheck(packet: Packet): void {
    if (this.path) this.sendBy(this.path, Protocol.Check, [packet]);
  }

  onRouteDead(): void {
    if (this.route) this.events.onDeadRoute(this.route);
  }
}

export function sameProtocol(first: Packet, other: Packet): boolean {
  return sameField(first, other, 0, 1);
}
