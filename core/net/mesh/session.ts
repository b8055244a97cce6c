import type { NodeId } from '../identity/identity.ts';
import type { Scope } from '../../kernel/scope.ts';
import type { Remote } from '../link/link.ts';
import { forEachRun, sameField, type Packet } from '../../platform/packet.ts';
import type { Clock } from '../../util/clock.ts';
import { Keyring, type KeyringOwner } from '../secure/keyring.ts';
import type { SecureLayer } from '../secure/layer.ts';
import type { Source } from '../../util/fair-share.ts';
import { DeliveryCheck, type CheckedSession } from './delivery-check.ts';
import { Protocol } from '../protocols.ts';
import type { Route } from './router.ts';
import type { LabelPath } from './switch.ts';

/** How long the path of a received packet serves for sending, where the router knows no route. */
const RETURN_PATH_MS = 5000;
/** Packets that may wait here for the handshake. Their senders repeat what does not fit. */
const MAX_HELD = 3;
export const HANDSHAKE_RETRY_MS = 200;
/** This many data batches make a flow, which is reported at most once in the interval. */
const FLOW = { batches: 5, againAfterMs: 5000 };

export interface SessionEvents {
  pathOf(route: Route): LabelPath;
  onReady(session: Session): void;
  onPackets(packets: readonly Packet[], from: Remote): void;
  onDeadRoute(route: Route): void;
  onFlow(id: NodeId): void;
}

/** End-to-end encryption with one node beyond the neighbours. It is tied to no route. */
export class Session implements KeyringOwner<LabelPath>, CheckedSession {
  readonly keyring: Keyring<LabelPath>;
  usedAt: number;
  /** When an authentic frame last arrived. */
  receivedAt = -Infinity;
  /** Why the far end refused the handshake. */
  problem?: string;
  private readonly clock: Clock;
  private readonly check: DeliveryCheck;
  private route?: Route;
  private path?: LabelPath;
  private back?: LabelPath;
  private held: { protocol: number; packet: Packet }[] = [];
  private initiatedAt = -Infinity;
  private batches = 0;
  private flowReportedAt = -Infinity;

  constructor(
    layer: SecureLayer<LabelPath>,
    readonly scope: Scope,
    readonly id: NodeId,
    /** Where the handshake that opened the session came from, for fair sharing. */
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

  get recentReturnPath(): LabelPath | undefined {
    return this.clock.now() - this.receivedAt < RETURN_PATH_MS ? this.back : undefined;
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
    if (this.usedAt - this.flowReportedAt < FLOW.againAfterMs) return;
    this.batches = 0;
    this.flowReportedAt = this.usedAt;
    this.events.onFlow(this.id);
  }

  sendBy(path: LabelPath, protocol: number, packets: readonly Packet[]): void {
    this.usedAt = this.clock.now();
    for (const packet of packets) packet.push(protocol);
    this.keyring.send(packets, protocol === Protocol.Message ? path.urgent : path);
  }

  /** Opens the session by this same path if need be. */
  sendWhenReady(path: LabelPath, protocol: number, packets: readonly Packet[]): void {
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

  /** Makes the far end send something back along this path. */
  probe(path: LabelPath): void {
    if (this.isReady) this.sendBy(path.urgent, Protocol.Check, [this.check.query()]);
    else this.keyring.initiate(path);
  }

  onKeys(path: LabelPath, isInitiator: boolean): void {
    this.problem = undefined;
    const held = this.held.splice(0);
    for (const { protocol, packet } of held) this.sendBy(path, protocol, [packet]);
    // Held packets confirm the keys to the responder. With none, a delivery check does.
    if (isInitiator && held.length === 0) {
      this.path ??= path;
      this.check.ask();
    }
    this.events.onReady(this);
  }

  onData(packets: readonly Packet[], back: LabelPath): void {
    this.back = back;
    this.usedAt = this.receivedAt = this.clock.now();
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
