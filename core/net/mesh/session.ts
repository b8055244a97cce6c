import type { NodeId } from '../identity/identity.ts';
import type { Scope } from '../../kernel/scope.ts';
import type { Remote } from '../link/link.ts';
import { UnitSizer } from '../link/unit-sizer.ts';
import type { ForwardedSession, PeerReport } from '../../platform/forwarder.ts';
import { forEachRun, sameField, type Packet } from '../../platform/packet.ts';
import type { Clock } from '../../util/clock.ts';
import { Keyring, type KeyringOwner } from '../secure/keyring.ts';
import type { SecureLayer } from '../secure/layer.ts';
import type { Source } from '../../util/fair-share.ts';
import { DeliveryCheck, type CheckedSession } from './delivery-check.ts';
import { returnPorts } from './labels.ts';
import { Protocol } from '../protocols.ts';
import { portsOf, type Route } from './router.ts';
import type { LabelPath } from './switch.ts';

/** How long the path of a received packet serves for sending, where the router knows no route. */
const RETURN_PATH_MS = 5000;
/** Packets that may wait here for the handshake. Their senders repeat what does not fit. */
const MAX_HELD = 3;
export const HANDSHAKE_RETRY_MS = 200;
/** This many data batches make a flow, which is reported at most once in the interval. */
const FLOW = { batches: 5, againAfterMs: 5000 };

export interface SessionEvents {
  pathBy(ports: readonly number[]): LabelPath;
  onReady(session: Session): void;
  onPackets(packets: readonly Packet[], from: Remote): void;
  onDeadRoute(route: Route): void;
  onFlow(id: NodeId): void;
}

/** End-to-end encryption with one node beyond the neighbours. It is tied to no route. */
export class Session implements KeyringOwner<LabelPath>, CheckedSession {
  readonly keyring: Keyring<LabelPath>;
  readonly forwarded?: ForwardedSession;
  usedAt: number;
  /** When an authentic frame last arrived. */
  receivedAt = -Infinity;
  /** Why the far end refused the handshake. */
  problem?: string;
  private readonly clock: Clock;
  private readonly check: DeliveryCheck;
  private readonly sizer: UnitSizer;
  private route?: Route;
  private path?: LabelPath;
  private back?: LabelPath;
  /** The path that the forwarder sends by. */
  private forwardedPath?: LabelPath;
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
    this.sizer = new UnitSizer(this.clock);
    this.forwarded = layer.runtime.platform.forwarder?.addSession({
      onReport: scope.guard((report) => this.onReport(report)),
      onSegments: scope.guard((packets) =>
        this.events.onPackets(packets, this.remoteBy(this.back!)),
      ),
    });
    this.keyring = new Keyring(layer, id, this, this.forwarded);
    this.check = new DeliveryCheck(this.clock, scope, this);
    scope.defer(() => {
      this.keyring.clear();
      this.forwarded?.close();
    });
  }

  get isReady(): boolean {
    return this.keyring.current !== undefined;
  }

  get recentReturnPath(): LabelPath | undefined {
    return this.clock.now() - this.receivedAt < RETURN_PATH_MS ? this.back : undefined;
  }

  get forwardedPackets(): number {
    return this.forwarded?.sentPackets ?? 0;
  }

  /** Sends along a route of the router's, and watches whether the packets arrive. */
  sendAlong(route: Route, protocol: number, packets: readonly Packet[]): void {
    const path = this.follow(route);
    this.check.onSent(packets.length);
    this.sendBy(path, protocol, packets);
    if (protocol !== Protocol.Message) this.countBatches(1);
  }

  /** Has the forwarder send along a route or, with none, by the return path. False if it cannot. */
  forwardAlong(route: Route | undefined): boolean {
    const path = route ? this.follow(route) : this.recentReturnPath;
    if (!path?.isForwarded) return false;
    if (path !== this.forwardedPath) this.forwarded?.setPath(path.ports[0], path.header);
    this.forwardedPath = path;
    return true;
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
    const from = this.remoteBy(back);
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

  private follow(route: Route): LabelPath {
    if (route !== this.route || !this.path) {
      this.route = route;
      this.path = this.events.pathBy(portsOf(route));
      this.check.onNewRoute();
    }
    return this.path;
  }

  private remoteBy(back: LabelPath): Remote {
    return {
      id: this.id,
      hops: back.ports.length,
      forwarded: this.forwarded,
      send: (protocol, reply) => this.sendBy(back, protocol, reply),
    };
  }

  private countBatches(count: number): void {
    this.batches += count;
    if (this.batches < FLOW.batches) return;
    if (this.usedAt - this.flowReportedAt < FLOW.againAfterMs) return;
    this.batches = 0;
    this.flowReportedAt = this.usedAt;
    this.events.onFlow(this.id);
  }

  private onReport(report: PeerReport): void {
    const { sent, received, arrival } = report;
    const { forwardedPath } = this;
    this.usedAt = this.clock.now();
    if (received.packets > 0 && arrival) {
      this.back = this.events.pathBy(returnPorts(arrival.header, arrival.port));
      this.receivedAt = this.usedAt;
    }
    if (sent.packets > 0 && forwardedPath) this.keyring.onForwarded(sent.packets, forwardedPath);

    const isAlongRoute = sent.packets > 0 && forwardedPath === this.path;
    const isAnswered = received.packets > 0 && report.unansweredMsAgo === undefined;
    if (isAlongRoute) this.countBatches(sent.packets);
    if (isAlongRoute && isAnswered) this.check.onSent(0);
    if (received.packets > 0) this.check.onReceived(received.packets);
    if (isAlongRoute && !isAnswered) this.check.onSent(0);

    const grant = this.keyring.current?.allowsUnits && this.sizer.onReport(report);
    if (grant && this.back) this.sendBy(this.back, Protocol.UnitGrant, [grant]);
  }
}

export function sameProtocol(first: Packet, other: Packet): boolean {
  return sameField(first, other, 0, 1);
}
