/** Keeps the forwarder's entry for a link in step with the link, and books what it reports. */
import type { Forwarder, ForwardedLink, PeerReport } from '../../platform/forwarder.ts';
import type { Packet } from '../../platform/packet.ts';
import type { Clock } from '../../util/clock.ts';
import { Protocol } from '../protocols.ts';
import type { Endpoint } from './communicator.ts';
import { Kind } from './kinds.ts';
import type { Link, LinkHost } from './link.ts';
import type { LinkPath } from './path.ts';
import { UnitSizer } from './unit-sizer.ts';

export class LinkForwarding {
  readonly entry: ForwardedLink;
  /** Whether the forwarder can send on the link. */
  isSending = false;
  /** Where the peer's traffic last came in. The forwarder takes it from there alone. */
  private arrival?: { readonly path: LinkPath; readonly endpoint: Endpoint };
  private readonly sizer: UnitSizer;

  constructor(
    forwarder: Forwarder,
    clock: Clock,
    private readonly link: Link,
    private readonly host: LinkHost,
  ) {
    this.sizer = new UnitSizer(clock);
    this.entry = forwarder.addLink(link.port, {
      onReport: link.scope.guard((report) => this.onReport(report)),
      onSegments: link.scope.guard((packets) => this.onSegments(packets)),
    });
    link.scope.defer(() => this.entry.close());
  }

  /** A link with a rate limit needs its queue and its policer, so it stays out of the forwarder. */
  update(): void {
    const { link, arrival } = this;
    const active = link.isRateLimited ? undefined : link.paths.active;
    if (arrival && (!arrival.path.isUp || arrival.path.scope.closed)) this.arrival = undefined;
    const to = active?.scope.closed ? undefined : active?.endpoint.datagramAddress;
    const from = active && this.arrival?.endpoint.datagramAddress;
    this.isSending = to !== undefined;
    this.entry.configure({ to, from, mtu: active?.mtu ?? 0, isShortcut: link.isShortcut });
  }

  onPayload(path: LinkPath, endpoint: Endpoint): void {
    const { arrival } = this;
    const isKnown = arrival?.endpoint.datagramAddress === endpoint.datagramAddress;
    if (!path.isUp || (isKnown && arrival?.path === path)) return;
    this.arrival = { path, endpoint };
    this.update();
  }

  private onReport(report: PeerReport): void {
    const { link, host } = this;
    const { sent, received } = report;
    const { active } = link.paths;
    link.traffic.sentBytes += host.meters.sent.countForwarded(sent);
    link.traffic.receivedBytes += host.meters.received.countForwarded(received);
    if (received.packets > 0) this.arrival?.path.onForwardedReceived(report);
    if (active && sent.packets > 0) {
      active.onForwardedSent(report);
      link.keyring.onForwarded(sent.packets, active.endpoint);
    }
    const grant = link.keyring.current?.allowsUnits && this.sizer.onReport(report);
    if (grant) link.send(Protocol.UnitGrant, [grant]);
  }

  private onSegments(packets: readonly Packet[]): void {
    for (const packet of packets) packet.push(Kind.Direct);
    if (this.link.isUp) this.host.onPackets(this.link, packets);
  }
}
