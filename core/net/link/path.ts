import { Alarm, type Scope } from '../../kernel/scope.ts';
import { MAX_PACKET_BYTES, Packet } from '../../platform/packet.ts';
import type { Platform } from '../../platform/platform.ts';
import { readUint, uintBytes } from '../../util/bytes.ts';
import type { Endpoint } from './communicator.ts';
import { Keepalive } from './keepalive.ts';
import { Kind, SEAL_BYTES } from './kinds.ts';
import { LinkMonitor, type Monitored } from './monitor.ts';
import { PathMtu, sizeReport, type Sized } from './path-mtu.ts';
import type { Paths } from './paths.ts';

/** The six bits above these are a size report. */
export const ProbeFlag = { Deaf: 1, Quiet: 2 } as const;
export const REPORT_SHIFT = 2;
/** A path that is up counts its probes. Any other must be answered with what nobody could guess. */
export const NONCE_BYTES = { counted: 2, challenge: 6 };

/** Ethernet's 1500, less IPv6 and UDP. */
const DEFAULT_MTU = 1452;
const FORGET_MS = { unproven: 15_000, down: 30_000 };
/** A frame of this size holds IPv6's least MTU for a neighbour. */
const WHOLE_PACKET_BYTES = 1280 + 2 + SEAL_BYTES;

/** One way to a neighbour. It carries nothing but probes until one of them is answered. */
export class LinkPath implements Monitored, Sized {
  readonly monitor: LinkMonitor;
  /** Its last trouble, which may be over. */
  error?: string;
  /** When it last came up, or was in doubt. */
  troubledAt = 0;
  /** The address that it sends from. Where the routing table chooses, the peer's answers show it. */
  localHost?: string;
  /** This node called the far end, so it may be the one behind a NAT. */
  isDialled = false;
  private keepalive?: Keepalive;
  private readonly search?: PathMtu;
  private readonly expiry: Alarm;
  private largestHeard = 0;
  private lastNonce = -1;

  constructor(
    private readonly platform: Platform,
    readonly scope: Scope,
    readonly endpoint: Endpoint,
    /** Names it in size probes. */
    readonly tag: number,
    private readonly owner: Paths,
  ) {
    this.localHost = endpoint.source?.host;
    this.monitor = new LinkMonitor(platform, scope, this);
    this.expiry = new Alarm(scope, () => {
      this.expiry.set(FORGET_MS.down);
      owner.onPathSpent(this);
    });
    this.expiry.set(FORGET_MS.unproven);
    const { connection } = endpoint;
    if (!connection) this.search = new PathMtu(platform, scope, this);
    connection?.hold(scope.guard((reason) => owner.onPathSpent(this, reason)));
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

  /** The longest silence that it leaves a NAT, if it sends keepalives. */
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

  get answerWithinMs(): number {
    return this.monitor.quality.answerWithinMs;
  }

  /** In something like milliseconds. A stream stalls all behind a lost packet; fragments multiply loss. */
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

  /** Someone has reason to think that it works. */
  challenge(): void {
    // A connection that does not answer must make way for a new one.
    if (!this.isUp && !this.endpoint.connection) this.expiry.set(FORGET_MS.down);
    this.monitor.probe();
  }

  /** A batch is leaving, whose largest frame is given. False if that must go in fragments. */
  onSending(frameBytes: number): boolean {
    const { search, mtu } = this;
    this.monitor.onSent();
    this.keepalive?.onSent();
    search?.onSent(Math.min(frameBytes, mtu));
    if (frameBytes > mtu) search?.want(frameBytes);
    return frameBytes <= mtu;
  }

  onReceived(frameBytes: number): void {
    if (frameBytes > this.largestHeard) this.largestHeard = frameBytes;
    if (this.isUp) this.monitor.onReceived();
  }

  /** The peer has sent a probe or an answer, and said whether it hears this node. */
  onPeerState(isProbe: boolean, isDeaf: boolean): void {
    if (!this.isUp || !this.isQuiet || !this.isDialled || this.endpoint.connection) return;
    this.keepalive ??= this.startKeepalive();
    if (isDeaf) this.keepalive.onLapse();
    else if (isProbe) this.keepalive.onProbed();
    else this.keepalive.onAnswered();
  }

  onPeerKeepalive(): void {
    this.keepalive?.onPeerKeepalive();
  }

  /** The answer goes back the way that the probe came. */
  answer(nonce: Uint8Array): void {
    const report = sizeReport(this.largestHeard) << REPORT_SHIFT;
    this.largestHeard = 0;
    this.send(Packet.of([Kind.Answer, this.flags | report], nonce));
  }

  /** False if the probe was not this path's. The answer may have come by any. */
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

  onUp(): void {
    this.expiry.cancel();
    this.troubledAt = this.platform.now();
    if (!this.isQuiet) this.search?.want(this.usualMtu);
    this.owner.onPathUp(this);
  }

  onDown(): void {
    this.error = 'it stopped answering';
    this.expiry.set(FORGET_MS.down);
    this.search?.forget();
    this.localHost = this.endpoint.source?.host;
    this.owner.onPathDown(this);
  }

  onSilence(): void {
    if (this.monitor.isSuspect) this.troubledAt = this.platform.now();
    this.owner.onPathSilent(this);
  }

  onMeasured(): void {
    this.owner.onPathMeasured(this);
  }

  send(packet: Packet): void {
    this.keepalive?.onSent();
    this.owner.link.sendAside(packet, this.endpoint);
  }

  private startKeepalive(): Keepalive {
    const keepalive = new Keepalive(this.platform, this.scope, () => {
      if (!this.isUp || !this.isQuiet) return;
      this.owner.link.sendAside(Packet.of([Kind.Keepalive]), this.endpoint);
    });
    keepalive.onSent();
    return keepalive;
  }

  private get flags(): number {
    const isDeaf = !this.isUp || this.monitor.isSuspect;
    return (isDeaf ? ProbeFlag.Deaf : 0) | (this.owner.link.wantsQuiet ? ProbeFlag.Quiet : 0);
  }
}
