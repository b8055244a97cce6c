/** All the paths to one neighbour, and the choice of the one that carries the traffic. */
import type { Scope } from '../../kernel/scope.ts';
import { Packet } from '../../platform/packet.ts';
import type { Platform } from '../../platform/platform.ts';
import { readUint, uintBytes } from '../../util/bytes.ts';
import { TokenBucket } from '../../util/token-bucket.ts';
import type { Endpoint } from './communicator.ts';
import { Kind, SEAL_BYTES } from './kinds.ts';
import { LinkPath, NONCE_BYTES, ProbeFlag, REPORT_SHIFT } from './path.ts';

const MAX_PATHS = 12;
/** A peer can forge the address that its packets come from, and so have challenges sent there. */
const NEW_PATHS = { perSecond: 4, burst: 2 * MAX_PATHS };
/** To replace a working path, another must be this much cheaper, and stable for this long. */
const BETTER = { ratio: 0.8, stableMs: 2000 };
const PROBE_HEADER_BYTES = 2;

export interface PathsEvents {
  /** Whether this node asks its peers to probe seldom. */
  readonly wantsQuiet: boolean;
  /** Seals and sends at once, bypassing the egress queue. */
  sendOutOfBand(packet: Packet, endpoint: Endpoint): void;
  /** `active` has changed. */
  onActiveChanged(before: LinkPath | undefined): void;
  /** A path may have come or gone, or changed its MTU. */
  onPathsChanged(): void;
  onMeasured(): void;
  /** A path went down or was closed. */
  onLost(reason: string): void;
}

export class Paths {
  readonly all: LinkPath[] = [];
  active?: LinkPath;
  private readonly allowance: TokenBucket;
  private peerWantsQuiet = false;
  private sequence = 0;
  private created = 0;

  constructor(
    private readonly platform: Platform,
    private readonly scope: Scope,
    readonly link: PathsEvents,
  ) {
    this.allowance = new TokenBucket(platform, NEW_PATHS);
  }

  /** Quiet mode applies to the link if either end asks for it. */
  get isQuiet(): boolean {
    return this.link.wantsQuiet || this.peerWantsQuiet;
  }

  find(endpoint: Endpoint): LinkPath | undefined {
    return this.active?.isAt(endpoint) ? this.active : this.all.find((path) => path.isAt(endpoint));
  }

  /** Begins to challenge an endpoint, unless there are too many. */
  add(endpoint: Endpoint): LinkPath | undefined {
    if (!endpoint.isOpen || !this.allowance.take()) return undefined;
    if (this.all.length >= MAX_PATHS) {
      const idle = this.all.find(({ isUp }) => !isUp);
      if (!idle) return undefined;
      this.drop(idle);
    }
    const tag = this.created++ & 0xff;
    const path = new LinkPath(this.platform, this.scope.child(), endpoint, tag, this);
    this.all.push(path);
    path.monitor.probe();
    return path;
  }

  /** Adds an endpoint that answered a dial. Its source address follows the routing table. */
  addAnswered(endpoint: Endpoint): void {
    const routed = endpoint.source?.routed() ?? endpoint;
    const known = this.find(routed);
    known?.challenge();
    const path = known ?? this.add(routed);
    if (!path) return;
    path.localHost = endpoint.source?.host;
    path.isDialled = true;
  }

  remove(path: LinkPath, reason: string): void {
    this.drop(path);
    if (path.isUp) this.link.onLost(reason);
    this.choose();
  }

  clear(): void {
    [...this.all].forEach((path) => this.drop(path));
    this.choose();
  }

  /** Handles a probe, answer or keepalive that came in on `arrival`. */
  onControl(packet: Packet, arrival: LinkPath): void {
    const kind = packet.at(0);
    if (kind === Kind.Probe || kind === Kind.Answer) {
      this.onProbing(packet, arrival);
    } else if (kind === Kind.Keepalive) {
      arrival.onPeerKeepalive();
    } else if (kind === Kind.SizeProbe) {
      const size = uintBytes(packet.length + SEAL_BYTES, 2);
      if (packet.length >= 4) arrival.send(Packet.of([Kind.SizeAnswer, packet.at(1)], size));
    } else if (kind === Kind.SizeAnswer && packet.length >= 4) {
      const probed = this.all.find(({ tag }) => tag === packet.at(1));
      probed?.onSizeArrived(readUint(packet.bytes, packet.start + 2, 2));
    }
  }

  nextSequence(): number {
    return this.sequence++ & 0xffff;
  }

  onPathUp(): void {
    // The peer may have moved, and then the old path is dead.
    this.active?.monitor.check();
    this.choose();
  }

  onPathDown(path: LinkPath): void {
    this.link.onPathsChanged();
    this.link.onLost(path.error!);
    this.choose();
  }

  /** A probe is overdue. Check the standby paths now, before one of them is needed. */
  onProbeTimeout(path: LinkPath): void {
    if (path !== this.active) return;
    for (const other of this.all) if (other !== path) other.monitor.check();
    this.choose();
  }

  onPathMeasured(path: LinkPath): void {
    this.choose();
    if (path === this.active) this.link.onMeasured();
  }

  /** The path has been down for too long or, with a reason, its connection has closed. */
  onPathExpired(path: LinkPath, reason?: string): void {
    // While the link is down, keep probing it: it may be the only way to find the peer again.
    if (reason === undefined && !this.active && !path.endpoint.connection) return;
    this.remove(path, reason ?? 'it stayed down');
  }

  private onProbing(packet: Packet, arrival: LinkPath): void {
    const nonce = packet.view(PROBE_HEADER_BYTES);
    if (nonce.length !== NONCE_BYTES.counted && nonce.length !== NONCE_BYTES.challenge) return;
    const flags = packet.at(1);
    const isNotReceiving = (flags & ProbeFlag.NotReceiving) !== 0;
    this.peerWantsQuiet = (flags & ProbeFlag.Quiet) !== 0;
    // A peer that cannot receive this node must not keep the path up by its probing.
    if (!isNotReceiving) arrival.monitor.onAlive();
    arrival.onPeerState(packet.at(0) === Kind.Probe, isNotReceiving);
    if (packet.at(0) === Kind.Answer) {
      const number = readUint(nonce, 0, nonce.length);
      const probed = this.all.find((path) => path.onAnswer(number, flags >> REPORT_SHIFT));
      if (probed && probed !== arrival) this.merge(probed, arrival);
      return;
    }
    arrival.answer(nonce);
    if (arrival.isUp) return;
    if (isNotReceiving && arrival.monitor.isSuspect) {
      arrival.error = 'it works one way: the peer hears nothing';
    }
    arrival.monitor.check();
  }

  /**
   * An answer comes to the address that its probe left from. So if it arrives on a path that differs
   * only in its local address, the two are one, and the one that follows the routing table stays.
   */
  private merge(probed: LinkPath, arrival: LinkPath): void {
    if (!probed.leadsTo(arrival.endpoint)) return;
    if (!probed.endpoint.source) {
      probed.localHost = arrival.localHost;
      this.drop(arrival);
    } else if (arrival.isUp) {
      this.drop(probed);
    }
    this.choose();
  }

  private choose(): void {
    const { active: before, all } = this;
    if (all.length === 1 && before === all[0] && before.isUp) return;
    const up = all.filter(({ isUp }) => isUp);
    const healthy = up.filter(({ monitor }) => !monitor.isSuspect);
    let candidates = healthy;
    if (before && healthy.includes(before)) {
      const now = this.platform.now();
      candidates = healthy.filter(
        ({ cost, unstableAt }) =>
          cost < before.cost * BETTER.ratio && now - unstableAt >= BETTER.stableMs,
      );
    }
    if (candidates.length === 0 && before && up.includes(before)) return;
    this.active = cheapest(candidates) ?? cheapest(up);
    if (this.active !== before) this.link.onActiveChanged(before);
  }

  private drop(path: LinkPath): void {
    const index = this.all.indexOf(path);
    if (index >= 0) this.all.splice(index, 1);
    path.scope.close();
    this.link.onPathsChanged();
  }
}

function cheapest(paths: readonly LinkPath[]): LinkPath | undefined {
  return [...paths].sort((a, b) => a.cost - b.cost).at(0);
}
