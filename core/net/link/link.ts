import type { NodeId } from '../identity/identity.ts';
import type { Counter } from '../../kernel/counters.ts';
import type { Scope } from '../../kernel/scope.ts';
import type { ForwardedPeer } from '../../platform/forwarder.ts';
import { Ecn, Packet, forEachRun } from '../../platform/packet.ts';
import type { Platform } from '../../platform/platform.ts';
import { Keyring, type KeyringOwner } from '../secure/keyring.ts';
import type { SecureLayer } from '../secure/layer.ts';
import { TokenBucket } from '../../util/token-bucket.ts';
import type { Connection, Endpoint } from './communicator.ts';
import { fragment, type Reassembly } from './fragments.ts';
import { Kind, SEAL_BYTES, isPayload, isUrgent } from './kinds.ts';
import { LinkForwarding } from './link-forwarding.ts';
import type { Meter } from './meter.ts';
import { OWN, EgressQueue, type Transmitter, type QueueBudget } from './egress-queue.ts';
import type { LinkPath } from './path.ts';
import { Paths, type PathsEvents } from './paths.ts';

/** The ingress policer's burst, so that a sender who keeps to the rate limit loses nothing. */
const POLICER_BURST = { seconds: 0.25, leastBytes: 16_000 };

/** A node that can be answered: over a link, or back along the path that it used. */
export interface Remote {
  readonly id: NodeId;
  /** How many links lie between. */
  readonly hops: number;
  send(protocol: number, packets: readonly Packet[]): void;
  /** The forwarder's entry for the link or the session, if it has one. */
  readonly forwarded?: ForwardedPeer;
}

/** A link, as plugins see it. */
export interface Neighbour extends Remote {
  /** The label that sends a packet out on this link. */
  readonly port: number;
  readonly rttMs: number | undefined;
  /** The share of round trips that fail, from 0 to 1. */
  readonly loss: number;
  /** The remote addresses of its working paths. */
  readonly addresses: readonly string[];
}

/** What all links share. */
export interface LinkHost {
  readonly wantsQuiet: boolean;
  readonly reassembly: Reassembly;
  readonly queues: QueueBudget;
  readonly overRate: Counter;
  readonly meters: Record<'sent' | 'received', Meter>;
  onUp(link: Link): void;
  onDown(link: Link): void;
  onMeasured(link: Link): void;
  onMoved(link: Link): void;
  onPathLost(link: Link): void;
  onRefused(link: Link, reason: string): void;
  onPackets(link: Link, packets: readonly Packet[]): void;
}

/** The encrypted connection to one neighbour. It outlives keys, paths and outages. */
export class Link implements Neighbour, KeyringOwner<Endpoint>, PathsEvents, Transmitter {
  readonly hops = 1;
  readonly keyring: Keyring<Endpoint>;
  readonly paths: Paths;
  readonly traffic = { sentBytes: 0, receivedBytes: 0 };
  /** A shortcut carries only what its two ends send each other, and is hidden from the router. */
  isShortcut = false;
  /** Where the traffic goes, or last went. */
  endpoint?: Endpoint;
  /** Why the link is not up. */
  problem?: string;
  private readonly platform: Platform;
  private readonly forwarding?: LinkForwarding;
  private egress?: EgressQueue;
  private policer?: TokenBucket;
  private limit = 0;
  private nextFragmentId = 0;

  constructor(
    layer: SecureLayer<Endpoint>,
    readonly scope: Scope,
    readonly id: NodeId,
    readonly port: number,
    private readonly host: LinkHost,
  ) {
    this.platform = layer.runtime.platform;
    const { forwarder } = this.platform;
    this.forwarding = forwarder && new LinkForwarding(forwarder, this.platform, this, host);
    this.keyring = new Keyring(layer, id, this, this.forwarded);
    this.paths = new Paths(this.platform, scope, this);
    scope.defer(() => {
      this.keyring.clear();
      host.reassembly.forget(this);
    });
  }

  get isUp(): boolean {
    return this.paths.active !== undefined;
  }

  get rttMs(): number | undefined {
    return this.paths.active?.monitor.quality.rttMs;
  }

  get loss(): number {
    return this.paths.active?.monitor.quality.loss ?? 0;
  }

  get addresses(): string[] {
    return this.paths.all.filter(({ isUp }) => isUp).map(({ endpoint }) => endpoint.name);
  }

  get wantsQuiet(): boolean {
    return this.host.wantsQuiet;
  }

  get connection(): Connection | undefined {
    return this.paths.active?.endpoint.connection;
  }

  get forwarded(): ForwardedPeer | undefined {
    return this.forwarding?.entry;
  }

  /** Whether the forwarder can send on it now. */
  get isForwarding(): boolean {
    return this.forwarding?.isSending === true;
  }

  get isRateLimited(): boolean {
    return this.limit > 0;
  }

  /** Whether a congestion mark on its frames would reach the neighbour. */
  get carriesEcn(): boolean {
    return !!this.keyring.current?.carriesEcn && !!this.paths.active?.endpoint.carriesEcn;
  }

  /** In kbit/s each way; 0 for none. */
  limitRate(limit: number): void {
    if (limit === this.limit) return;
    this.limit = limit;
    const perSecond = (limit * 1000) / 8;
    const burst = Math.max(POLICER_BURST.leastBytes, perSecond * POLICER_BURST.seconds);
    this.policer = limit > 0 ? new TokenBucket(this.platform, { perSecond, burst }) : undefined;
    this.queue.rate = limit > 0 ? perSecond / 1000 : Infinity;
    this.onPathsChanged();
  }

  /** Dials an endpoint: as one more path if the link is up, and otherwise with a handshake. */
  dial(endpoint: Endpoint): void {
    if (!this.isUp) return this.keyring.initiate(endpoint);
    const path = this.paths.find(endpoint);
    if (path && !path.isUp) path.challenge();
    const dialled = path ?? this.paths.add(endpoint);
    if (dialled) dialled.isDialled = true;
  }

  /** Sends to the neighbour itself. The link's own encryption is then end to end. */
  send(protocol: number, packets: readonly Packet[]): void {
    for (const packet of packets) {
      packet.push(protocol);
      packet.push(Kind.Direct);
    }
    this.carry(packets);
  }

  /** Sends packets that begin with their Kind, and that came in at port `from`. */
  carry(packets: readonly Packet[], from = OWN): void {
    if (!this.isUp || packets.length === 0) return;
    if (this.egress || this.connection) this.queue.send(packets, from);
    else this.transmit(packets);
  }

  transmit(packets: readonly Packet[]): void {
    const path = this.paths.active;
    if (!path) return;
    this.traffic.sentBytes += this.host.meters.sent.count(packets);
    if (!this.carriesEcn) for (const packet of packets) packet.ecn = Ecn.NotEct;
    const fits = path.onSending(largestFrameOf(packets));
    this.keyring.send(fits ? packets : this.inFragments(packets, path.mtu), path.endpoint);
  }

  sendOutOfBand(packet: Packet, endpoint: Endpoint): void {
    this.traffic.sentBytes += this.host.meters.sent.count([packet]);
    this.keyring.sendOutOfBand(packet, endpoint, this.paths.active?.endpoint ?? endpoint);
  }

  /** Ends the link now, and tells the peer. Only a new handshake brings it back. */
  hangUp(reason: string): void {
    if (this.endpoint) this.sendOutOfBand(Packet.of([Kind.Close]), this.endpoint);
    this.reset(reason);
  }

  /** A handshake does not prove an endpoint, since a copy of its frames could come from anywhere. */
  onKeys(endpoint: Endpoint, isInitiator: boolean): void {
    const path = this.paths.find(endpoint);
    // Either end may begin a rekeying, so that does not show who dialled.
    if (path && isInitiator && !this.isUp) path.isDialled = true;
    if (!path && isInitiator) this.paths.addAnswered(endpoint);
    else if (!path) this.paths.add(endpoint);
    else if (isInitiator || !path.isUp) path.challenge();
  }

  onData(packets: readonly Packet[], endpoint: Endpoint): void {
    if (endpoint.isFor?.(this.id) === false) return;
    const path = this.paths.find(endpoint) ?? this.paths.add(endpoint);
    if (!path) return;
    this.traffic.receivedBytes += this.host.meters.received.count(packets);
    forEachRun(packets, sameKind, (run) => {
      const kind = run[0].at(0);
      if (isPayload(kind) || kind === Kind.Fragment) {
        this.forwarding?.onPayload(path, endpoint);
        return this.onPayload(run, path);
      }
      for (const packet of run) {
        if (kind === Kind.Close) this.reset('it closed the link');
        else if (!path.scope.closed) this.paths.onControl(packet, path);
      }
    });
  }

  onRefused(reason: string): void {
    this.host.onRefused(this, reason);
  }

  onActiveChanged(before: LinkPath | undefined): void {
    const { active } = this.paths;
    this.onPathsChanged();
    if (!active) {
      this.egress?.clear();
      return this.host.onDown(this);
    }
    this.endpoint = active.endpoint;
    this.problem = undefined;
    if (before) this.host.onMoved(this);
    else this.host.onUp(this);
    this.egress?.drain();
  }

  /** Call it too after changing `isShortcut`. */
  onPathsChanged(): void {
    if (!this.scope.closed) this.forwarding?.update();
  }

  onMeasured(): void {
    // A link-local address changes if its interface is made anew, which only a probe finds out.
    this.onPathsChanged();
    this.host.onMeasured(this);
  }

  onLost(reason: string): void {
    if (!this.paths.all.some(({ isUp }) => isUp)) this.problem = reason;
    this.host.onPathLost(this);
  }

  private get queue(): EgressQueue {
    return (this.egress ??= new EgressQueue(this.platform, this.scope, this.host.queues, this));
  }

  private inFragments(packets: readonly Packet[], mtu: number): Packet[] {
    return packets.flatMap((packet) =>
      packet.length + SEAL_BYTES <= mtu
        ? packet
        : fragment(packet, this.nextFragmentId++ & 0xffff, mtu),
    );
  }

  private onPayload(run: readonly Packet[], path: LinkPath): void {
    path.onReceived(largestFrameOf(run));
    if (!this.isUp) return;
    if (run[0].at(0) !== Kind.Fragment) return this.deliver(run);
    const whole = run.flatMap((part) => this.host.reassembly.add(this, part) ?? []);
    forEachRun(whole, sameKind, (alike) => this.deliver(alike));
  }

  private deliver(run: readonly Packet[]): void {
    const allowed = this.policer ? run.filter((packet) => this.isWithinRate(packet)) : run;
    if (allowed.length > 0) this.host.onPackets(this, allowed);
  }

  /** Control messages for this node itself always pass, so that the link's routes outlive a flood. */
  private isWithinRate(packet: Packet): boolean {
    if (packet.at(0) === Kind.Direct && isUrgent(packet)) return true;
    const isAllowed = this.policer!.take();
    if (isAllowed) this.policer!.charge(packet.length);
    else this.host.overRate.add();
    return isAllowed;
  }

  private reset(reason: string): void {
    this.problem = reason;
    this.keyring.clear();
    this.paths.clear();
  }
}

function largestFrameOf(packets: readonly Packet[]): number {
  let largest = 0;
  for (const { length } of packets) if (length > largest) largest = length;
  return largest + SEAL_BYTES;
}

function sameKind(first: Packet, other: Packet): boolean {
  return first.at(0) === other.at(0);
}
