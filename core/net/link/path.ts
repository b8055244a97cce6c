import { Timer, type Scope } from '../../kernel/scope.ts';
import type { PeerReport } from '../../platform/forwarder.ts';
import { MAX_PACKET_BYTES, Packet } from '../../platform/packet.ts';
import type { Platform } from '../../platform/platform.ts';
import { readUint, uintBytes } from '../../util/bytes.ts';
import type { Endpoint } from './communicator.ts';
import { Keepalive } from './keepalive.ts';
import { Kind, SEAL_BYTES } from './kinds.ts';
import { LinkMonitor, type MonitoredPath } from './monitor.ts';
import { PathMtu, sizeReport, type ProbedPath } from './path-mtu.ts';
import type { Paths } from './paths.ts';

/** NotReceiving: the sender gets nothing on this path. The six bits above hold a size report. */
export const ProbeFlag = { NotReceiving: 1, Quiet: 2 } as const;
export const REPORT_SHIFT = 2;
/** A path that is up numbers its probes. Any other is challenged with an unguessable nonce. */
export const NONCE_BYTES = { counted: 2, challenge: 6 };

/** Ethernet's 1500, less IPv6 and UDP. */
const DEFAULT_MTU = 1452;
const EXPIRY_MS = { unproven: 15_000, down: 30_000 };
/** A frame of this size holds IPv6's least MTU for a neighbour. */
const WHOLE_PACKET_BYTES = 1280 + 2 + SEAL_BYTES;

/** One endpoint of a neighbour. It carries nothing but probes until one of them is answered. */
export class LinkPath implements MonitoredPath, ProbedPath {
  readonly monitor: LinkMonitor;
  /** The last error, which may be over. */
  error?: string;
  /** When the path last came up or was suspect. It must be stable before it takes over traffic. */
  unstableAt = 0;
  /** The address that it sends from. Where the routing table chooses, the peer's answers show it. */
  localHost?: string;
  /** This node dialled the far end, so it may be the one behind a NAT. */
  isDialled = false;
  private keepalive?: Keepalive;
  private readonly search?: PathMtu;
  private readonly expiry: Timer;
  private largestReceived = 0;
  private lastNonce = -1;

  constructor(
    private readonly platform: Platform,
    readonly scope: Scope,
    readonly endpoint: Endpoint,
    /** Identifies the path in size probes. */
    readonly tag: number,
    private readonly owner: Paths,
  ) {
    this.localHost = endpoint.source?.host;
    this.monitor = new LinkMonitor(platform, scope, this);
    this.expiry = new Timer(scope, () => {
      this.expiry.set(EXPIRY_MS.down);
      owner.onPathExpired(this);
    });
    this.expiry.set(EXPIRY_MS.unproven);
    const { connection } = endpoint;
    if (!connection) this.search = new PathMtu(platform, scope, this);
    connection?.hold(scope.guard((reason) => owner.onPathExpired(this, reason)));
    scope.defer(() => connection?.close());
  }

  get isUp(): boolean {
    return this.monitor.isUp;
  }

  get isQuiet(): boolean {
    return this.owner.isQuiet;
  }

  get awaitsProbes(): boolean {
    return this.keepalive !== undefined && this.isQuiet;
  }

  /** The keepalive interval, if this end sends keepalives. */
  get keepaliveMs(): number | undefined {
    return this.awaitsProbes ? this.keepalive?.intervalMs : undefined;
  }

  /** The largest frame that is known to pass. */
  get mtu(): number {
    return this.search?.bytes ?? MAX_PACKET_BYTES;
  }

  get usualMtu(): number {
    return this.endpoint.usualMtu ?? DEFAULT_MTU;
  }

  get rtoMs(): number {
    return this.monitor.quality.rtoMs;
  }

  /** Roughly in ms. Streams pay for head-of-line blocking, and small MTUs for fragment loss. */
  get cost(): number {
    const { baseRttMs, loss } = this.monitor.quality;
    const cost = 5 + baseRttMs + 500 * loss;
    return this.endpoint.connection || this.mtu < WHOLE_PACKET_BYTES ? 1.5 * cost + 10 : cost;
  }

  /** Whether the endpoint has this path's socket and far end, whatever its local address. */
  leadsTo({ name, via }: Endpoint): boolean {
    return this.endpoint.name === name && this.endpoint.via === via;
  }

  isAt(endpoint: Endpoint): boolean {
    if (!this.leadsTo(endpoint)) return false;
    return endpoint.source ? endpoint.source.host === this.localHost : !this.endpoint.source;
  }

  /** Probes now, and postpones expiry, since a dial or handshake suggests that the path works. */
  challenge(): void {
    // A connection that does not answer must make way for a new one.
    if (!this.isUp && !this.endpoint.connection) this.expiry.set(EXPIRY_MS.down);
    this.monitor.probe();
  }

  /** Takes the largest frame of an outgoing batch. False if that must be fragmented. */
  onSending(frameBytes: number): boolean {
    const { search, mtu } = this;
    this.monitor.onSent();
    this.keepalive?.onSent();
    search?.onSent(Math.min(frameBytes, mtu));
    if (frameBytes > mtu) search?.want(frameBytes);
    return frameBytes <= mtu;
  }

  onReceived(frameBytes: number): void {
    if (frameBytes > this.largestReceived) this.largestReceived = frameBytes;
    if (this.isUp) this.monitor.onReceived();
  }

  onForwardedSent({ sent, unansweredMsAgo }: PeerReport): void {
    this.monitor.onForwardedSent(sent.packets, unansweredMsAgo);
    this.keepalive?.onSent();
    this.search?.onSent(sent.largestFrame);
  }

  onForwardedReceived({ received, receivedMsAgo }: PeerReport): void {
    this.largestReceived = Math.max(this.largestReceived, received.largestFrame);
    if (this.isUp) this.monitor.onForwardedReceived(received.packets, receivedMsAgo);
  }

  /** The peer has sent a probe or an answer, whose flags say whether it receives this node. */
  onPeerState(isProbe: boolean, isNotReceiving: boolean): void {
    if (!this.isUp || !this.isQuiet || !this.isDialled || this.endpoint.connection) return;
    this.keepalive ??= this.startKeepalive();
    if (isNotReceiving) this.keepalive.onMappingExpired();
    else if (isProbe) this.keepalive.onProbed();
    else this.keepalive.onAnswered();
  }

  onPeerKeepalive(): void {
    this.keepalive?.onPeerKeepalive();
  }

  /** Answers a probe on the path that it arrived by. */
  answer(nonce: Uint8Array): void {
    const report = sizeReport(this.largestReceived) << REPORT_SHIFT;
    this.largestReceived = 0;
    this.send(Packet.of([Kind.Answer, this.flags | report], nonce));
  }

  /** False if the probe was not this path's. The answer may have arrived on any path. */
  onAnswer(nonce: number, report: number): boolean {
    if (!this.monitor.onAnswer(nonce)) return false;
    if (nonce === this.lastNonce) this.search?.onReport(report);
    return true;
  }

  onSizeArrived(frameBytes: number): void {
    this.search?.onArrived(Math.min(frameBytes, MAX_PACKET_BYTES));
  }

  nextNonce(): number {
    if (this.isUp) return this.owner.nextSequence();
    const bytes = this.platform.randomBytes(NONCE_BYTES.challenge);
    bytes[0] |= 0x80;
    return readUint(bytes, 0, bytes.length);
  }

  sendProbe(nonce: number): void {
    const length = nonce > 0xffff ? NONCE_BYTES.challenge : NONCE_BYTES.counted;
    this.lastNonce = nonce;
    this.search?.onProbe();
    this.send(Packet.of([Kind.Probe, this.flags], uintBytes(nonce, length)));
  }

  sendSizeProbe(frameBytes: number): void {
    const packet = Packet.allocate(frameBytes - SEAL_BYTES);
    packet.bytes.set([Kind.SizeProbe, this.tag], packet.start);
    this.send(packet);
  }

  onMtuChanged(): void {
    this.owner.link.onPathsChanged();
  }

  onUp(): void {
    this.expiry.cancel();
    this.unstableAt = this.platform.now();
    if (!this.isQuiet) this.search?.want(this.usualMtu);
    this.owner.onPathUp();
  }

  onDown(): void {
    this.error = 'it stopped answering';
    this.expiry.set(EXPIRY_MS.down);
    this.search?.forget();
    this.localHost = this.endpoint.source?.host;
    this.owner.onPathDown(this);
  }

  onProbeTimeout(): void {
    if (this.monitor.isSuspect) this.unstableAt = this.platform.now();
    this.owner.onProbeTimeout(this);
  }

  onMeasured(): void {
    this.owner.onPathMeasured(this);
  }

  send(packet: Packet): void {
    this.keepalive?.onSent();
    this.owner.link.sendOutOfBand(packet, this.endpoint);
  }

  private startKeepalive(): Keepalive {
    const keepalive = new Keepalive(this.platform, this.scope, () => {
      if (!this.isUp || !this.isQuiet) return;
      this.owner.link.sendOutOfBand(Packet.of([Kind.Keepalive]), this.endpoint);
    });
    keepalive.onSent();
    return keepalive;
  }

  private get flags(): number {
    const quiet = this.owner.link.wantsQuiet ? ProbeFlag.Quiet : 0;
    return !this.isUp || this.monitor.isSuspect ? quiet | ProbeFlag.NotReceiving : quiet;
  }
}
