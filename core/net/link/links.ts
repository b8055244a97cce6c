/** The table of links: who is in it and why, and which port is whose. */
import type { LinksConfig, PeerConfig } from './config.ts';
import type { NodeId } from '../identity/identity.ts';
import type { Counter } from '../../kernel/counters.ts';
import type { Logger } from '../../kernel/log.ts';
import { Revocations } from '../revocation/revocations.ts';
import type { Runtime } from '../runtime.ts';
import { Emitter, type Scope } from '../../kernel/scope.ts';
import type { Packet } from '../../platform/packet.ts';
import { REFUSALS, type Hello, type RefusalCode } from '../secure/frames.ts';
import type { Keyring } from '../secure/keyring.ts';
import { SecureLayer } from '../secure/layer.ts';
import { sourceOfHost, type Source } from '../../util/fair-share.ts';
import { Access, LISTED, type Admission, type AdmissionPolicy } from './access.ts';
import type { Endpoint } from './communicator.ts';
import { Communicators } from './communicators.ts';
import { Reassembly } from './fragments.ts';
import { Kind, relayedHeaderBytes } from './kinds.ts';
import { Link, type LinkHost } from './link.ts';
import { Meter } from './meter.ts';
import { AutoPeering } from './auto-peering.ts';
import type { QueueBudget } from './egress-queue.ts';
import { Peer, peerToDisplace } from './peer.ts';
import { Beaconing } from './beacons.ts';

export const MAX_LINKS = 1024;
/** How long a silent link keeps its keys, in case the peer turns up at another address. */
const KEEP_DOWN_MS = 120_000;
/** Lets a peer that closed the link get on with its restart. */
const REDIAL_AFTER_MS = 50;

export class Links implements LinkHost {
  /** `up`, `down` and `measured` are not emitted for shortcuts. */
  readonly up = new Emitter<[Link]>();
  readonly down = new Emitter<[Link]>();
  readonly measured = new Emitter<[Link]>();
  readonly packets = new Emitter<[Link, readonly Packet[]]>();
  /** A link, which need not be up yet, has become a shortcut. */
  readonly shortcutAdded = new Emitter<[Peer]>();
  readonly revocations: Revocations;
  readonly peers = new Map<string, Peer>();
  readonly layer: SecureLayer<Endpoint>;
  readonly communicators: Communicators;
  readonly autoPeering: AutoPeering;
  readonly reassembly: Reassembly;
  readonly queues: QueueBudget;
  readonly overRate: Counter;
  readonly meters: LinkHost['meters'];
  access: Access;
  wantsQuiet = false;
  private readonly ports: (Link | undefined)[] = [];
  private readonly log: Logger;
  private admissionPolicy?: AdmissionPolicy;

  constructor(private readonly runtime: Runtime) {
    const { platform, counters } = runtime;
    this.log = runtime.log.logger('link');
    this.revocations = new Revocations(runtime);
    this.revocations.added.on(runtime.scope, ({ address }) => {
      const peer = this.peers.get(address);
      if (peer) this.remove(peer, REFUSALS.revoked);
    });
    this.access = new Access(runtime, [], 0);
    this.communicators = new Communicators(runtime, this);
    this.autoPeering = new AutoPeering(runtime, this);
    const incomplete = counters.get('link.dropped_incomplete');
    this.reassembly = new Reassembly(platform, () => incomplete.add());
    this.queues = { bytes: 0, dropped: counters.get('link.dropped_queue') };
    this.overRate = counters.get('link.dropped_over_rate');
    this.meters = { sent: new Meter(counters, 'sent'), received: new Meter(counters, 'received') };
    this.layer = new SecureLayer<Endpoint>(runtime, {
      name: 'link',
      log: this.log,
      reportsUnknownKeys: false,
      directPrefix: [Kind.Direct],
      headerBytesOf: relayedHeaderBytes,
      sourceOf: ({ origin, name }) => [...sourceOfHost(origin), name],
      admit: (id, hello, from) => {
        const admission = this.admit(id, hello, from);
        return typeof admission === 'string' ? admission : admission.psk;
      },
      accept: (id, hello, from) => this.accept(id, hello, from),
      nameInLog: (id, from) => `${id.address} at ${from.name}`,
      onOtherFrame: (frame, from) => this.autoPeering.onBeacon(frame, from),
    });
  }

  /** The link on a port, if it is up and may carry others' packets. */
  atPort(port: number): Link | undefined {
    const link = this.ports[port];
    return link?.isUp && !link.isShortcut ? link : undefined;
  }

  /** The link to an address, if it is up. It may be a shortcut. */
  to(address: string): Link | undefined {
    const link = this.peers.get(address)?.link;
    return link?.isUp ? link : undefined;
  }

  /** The links that are up, except shortcuts. */
  allUp(): Link[] {
    return this.ports.flatMap((_, port) => this.atPort(port) ?? []);
  }

  hasRoomFor({ address }: NodeId, source: Source): boolean {
    if (address === this.runtime.identity.id.address || this.revocations.has(address)) return false;
    if (this.peers.size < MAX_LINKS || this.peers.has(address)) return true;
    return peerToDisplace(this.peers.values(), source) !== undefined;
  }

  /** Configured peers are always in the table, so they are never shed. */
  shedsNewLinkTo({ address }: NodeId): boolean {
    return !this.peers.has(address) && this.runtime.memory.sheds('links');
  }

  /** Touches only the links that the change concerns. The first call precedes every socket. */
  configure({ peers, passwords, rateLimit }: LinksConfig): void {
    this.revocations.load();
    this.access = new Access(this.runtime, passwords, rateLimit);
    const wanted = new Map(peers.map((peer) => [peer.id.address, peer]));
    if (wanted.delete(this.runtime.identity.id.address)) {
      this.log.warn("a peer section names this node's own key; it is ignored");
    }
    for (const [address, { id }] of wanted) {
      if (this.revocations.has(address)) {
        this.log.warn(`the peer section of ${address} is ignored: ${REFUSALS.revoked}`);
      } else if (!this.peers.has(address)) {
        this.add(id);
      }
    }
    for (const [address, peer] of this.peers) this.assign(peer, wanted.get(address));
    this.reviewAll('its password or key was removed');
    for (const { link } of this.peers.values()) {
      if (link.paths.active) link.keyring.renewIfDue(link.paths.active.endpoint);
    }
  }

  /** For when the network has changed: an address that did not answer before may now. */
  redial(): void {
    for (const peer of this.peers.values()) peer.redial();
  }

  /** Call the result when the policy's verdict on a node may have changed. */
  setAdmissionPolicy(scope: Scope, admissionPolicy: AdmissionPolicy): () => void {
    if (this.admissionPolicy) throw new Error('another plugin already sets the admission policy');
    const review = (): void => this.reviewAll('it is no longer admitted');
    this.admissionPolicy = scope.guard(admissionPolicy);
    scope.defer(() => {
      this.admissionPolicy = undefined;
      review();
    });
    review();
    return review;
  }

  reviewAll(reason: string): void {
    for (const peer of [...this.peers.values()]) this.review(peer, reason);
  }

  /** Checks again what authorises a link. If nothing does, it ends, for the given reason. */
  review(peer: Peer, reason: string): void {
    const { link } = peer;
    if (link.scope.closed) return;
    const verdict = this.admissionPolicy?.(link.id);
    if (verdict === 'refuse') return this.remove(peer, 'it is barred');
    const isAdmitted = verdict === 'admit' && !peer.dynamic?.isShortcut && peer.claim;
    const rights = isAdmitted ? 'member' : this.access.rightsOf(peer);
    if (!rights) return this.remove(peer, reason);
    peer.update();
    link.limitRate(this.access.rateLimitOf(peer));
    if (link.isShortcut === (rights === 'shortcut')) return;
    link.isShortcut = rights === 'shortcut';
    link.onPathsChanged();
    if (link.isShortcut) this.shortcutAdded.emit(peer);
    if (link.isUp) (link.isShortcut ? this.down : this.up).emit(link);
    if (link.isUp) this.onMeasured(link);
  }

  add(id: NodeId, source: Source = [LISTED.group]): Peer {
    const displaced = this.peers.size >= MAX_LINKS && peerToDisplace(this.peers.values(), source);
    if (displaced) this.remove(displaced, 'the table of links is full');
    let port = 0;
    while (this.ports[port]) port++;
    const link = new Link(this.layer, this.runtime.scope.child(), id, port, this);
    const dialling = {
      resolve: (address: string) => this.communicators.resolve(address, id),
      onProblem: (problem: string) => this.onRefused(link, problem),
    };
    const peer: Peer = new Peer(this.runtime, link, dialling, () => {
      if (peer.dialConfig) link.hangUp(link.problem ?? 'it stopped answering');
      else this.remove(peer, 'it stayed down');
    });
    peer.source = source;
    this.ports[port] = link;
    this.peers.set(id.address, peer);
    return peer;
  }

  remove({ link }: Peer, reason: string): void {
    link.hangUp(reason);
    link.scope.close();
    this.ports[link.port] = undefined;
    this.peers.delete(link.id.address);
  }

  onUp(link: Link): void {
    const peer = this.peers.get(link.id.address)!;
    peer.expiry.cancel();
    peer.hasBeenUp = true;
    const kind = link.isShortcut ? ', as a shortcut' : '';
    this.log.info(`${link.id.address} is up at ${link.endpoint?.name}${kind}`);
    if (!link.isShortcut) this.up.emit(link);
  }

  onDown(link: Link): void {
    const peer = this.peers.get(link.id.address);
    peer?.expiry.set(link.keyring.current ? KEEP_DOWN_MS : 0);
    peer?.redial(REDIAL_AFTER_MS);
    peer?.dynamic?.onDown?.();
    this.runtime.counters.get('link.downs').add();
    this.log.info(`${link.id.address} is down: ${link.problem}`);
    if (!link.isShortcut) this.down.emit(link);
  }

  onMeasured(link: Link): void {
    if (!link.isShortcut) this.measured.emit(link);
  }

  onMoved(link: Link): void {
    this.log.info(`${link.id.address} moved to ${link.endpoint?.name}`);
  }

  onPathLost(link: Link): void {
    this.peers.get(link.id.address)?.dialers.forEach((dialer) => dialer.wake(REDIAL_AFTER_MS));
  }

  onRefused(link: Link, reason: string): void {
    const isNews = link.problem !== reason && !link.isShortcut;
    if (isNews) this.log.warn(`cannot peer with ${link.id.address}: ${reason}`);
    link.problem = reason;
  }

  onPackets(link: Link, packets: readonly Packet[]): void {
    this.packets.emit(link, packets);
  }

  private admit(id: NodeId, hello: Hello, from: Endpoint): Admission | RefusalCode {
    if (from.isFor?.(id) === false) return 'identity';
    if (this.revocations.has(id.address)) return 'revoked';
    const domain = from.beaconDomain instanceof Beaconing ? from.beaconDomain : undefined;
    const verdict = this.admissionPolicy?.(id);
    if (verdict === 'refuse') return 'unlisted';
    const byConfig = this.access.admit(this.peers.get(id.address), hello, domain);
    const admission = verdict === 'admit' && typeof byConfig === 'string' ? LISTED : byConfig;
    if (typeof admission === 'string') return admission;
    if (verdict !== 'admit' && this.shedsNewLinkTo(id)) return 'memory';
    return this.hasRoomFor(id, callerSource(admission, from)) ? admission : 'full';
  }

  private accept(id: NodeId, hello: Hello, from: Endpoint): Keyring<Endpoint> | undefined {
    // The config may have changed since the initiation.
    const admission = this.admit(id, hello, from);
    if (typeof admission === 'string') return undefined;
    const peer = this.peers.get(id.address) ?? this.add(id, callerSource(admission, from));
    peer.claim = hello;
    // A domain that merely delivered its beacon must not authorise a peer admitted otherwise.
    if (admission.domain || peer.isUnverified) peer.domain = admission.domain;
    this.review(peer, '');
    if (!peer.link.isUp) peer.expiry.set(KEEP_DOWN_MS);
    return peer.link.keyring;
  }

  private assign(peer: Peer, config: PeerConfig | undefined): void {
    const { link, config: before } = peer;
    peer.config = config;
    if (dialKey(before) === dialKey(config)) return;
    if (before && config && (before.user !== config.user || before.password !== config.password)) {
      link.hangUp('its peer section changed');
    }
    // The peer was admitted by its section, and never proved the domain's password.
    if (!config) peer.domain = undefined;
    if (link.isUp) return;
    link.problem = undefined;
    if (config) peer.redial();
    else peer.expiry.set(0);
  }
}

function callerSource({ group }: Admission, { origin }: Endpoint): Source {
  return [group, ...sourceOfHost(origin)];
}

/** Differs where two peer sections would be dialled differently. */
function dialKey(config: PeerConfig | undefined): string {
  return JSON.stringify(config ? [config.addresses, config.user, config.password] : null);
}
