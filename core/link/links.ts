/** The table of links: who is admitted, who is dialled, and which port is whose. */
import type { Config, PeerConfig } from '../config/config.ts';
import type { NodeId } from '../identity/identity.ts';
import type { Logger } from '../kernel/log.ts';
import type { Runtime } from '../kernel/runtime.ts';
import { Alarm, Emitter, type Scope } from '../kernel/scope.ts';
import type { Packet } from '../packet.ts';
import { credentialsFor } from '../secure/credentials.ts';
import type { Hello, RefusalCode } from '../secure/frames.ts';
import type { Keyring } from '../secure/keyring.ts';
import { SecureLayer } from '../secure/layer.ts';
import { Access, type Claim } from './access.ts';
import type { Communicator, CommunicatorPort, Endpoint } from './communicator.ts';
import { Dialer } from './dialer.ts';
import { Link, type LinkEvents } from './link.ts';

export const MAX_LINKS = 1024;
/** How long a silent link keeps its keys, in case the peer turns up at another address. */
const KEEP_DOWN_MS = 120_000;
/** Lets a peer that closed the link get on with its restart. */
const REDIAL_AFTER_MS = 50;

export interface Peer {
  readonly link: Link;
  readonly expiry: Alarm;
  config?: PeerConfig;
  dialer?: Dialer;
  claim?: Claim;
}

export class Links implements LinkEvents {
  readonly up = new Emitter<[Link]>();
  readonly down = new Emitter<[Link]>();
  readonly measured = new Emitter<[Link]>();
  readonly packets = new Emitter<[Link, readonly Packet[]]>();
  readonly peers = new Map<string, Peer>();
  access: Access;
  wantsQuiet = false;
  private readonly ports: (Link | undefined)[] = [];
  private readonly communicators = new Set<Communicator>();
  private readonly layer: SecureLayer<Endpoint>;
  private readonly log: Logger;
  private lastRefusal = '';

  constructor(private readonly runtime: Runtime) {
    this.log = runtime.log.logger('link');
    this.access = new Access(runtime, { peers: [], passwords: [] });
    this.layer = new SecureLayer<Endpoint>(runtime, {
      name: 'link',
      reportsUnknownKeys: false,
      admit: (id, hello) => this.admit(id, hello),
      accept: (id, hello) => this.accept(id, hello),
      onRefused: (id, from, reason) =>
        this.logRefusal(`refused ${id.address} at ${from.name}: ${reason}`),
    });
  }

  /** The link on a port, if it is up. */
  atPort(port: number): Link | undefined {
    const link = this.ports[port];
    return link?.isUp ? link : undefined;
  }

  /** The link to an address, if it is up. */
  to(address: string): Link | undefined {
    const link = this.peers.get(address)?.link;
    return link?.isUp ? link : undefined;
  }

  allUp(): Link[] {
    return [...this.peers.values()].map(({ link }) => link).filter((link) => link.isUp);
  }

  /** Touches only the links that the change concerns. */
  configure(config: Pick<Config, 'peers' | 'passwords'>): void {
    this.access = new Access(this.runtime, config);
    const wanted = new Map(config.peers.map((peer) => [peer.id.address, peer]));
    if (wanted.delete(this.runtime.identity.id.address)) {
      this.log.warn("a peer section names this node's own key; it is ignored");
    }
    for (const peer of [...this.peers.values()]) {
      if (wanted.has(peer.link.id.address)) continue;
      this.assign(peer, undefined);
      if (typeof this.access.check(peer.link.id, peer.claim) !== 'string') continue;
      this.remove(peer, 'its password or key was removed');
    }
    for (const [address, peerConfig] of wanted) {
      this.assign(this.peers.get(address) ?? this.add(peerConfig.id), peerConfig);
    }
  }

  /** For when the network has changed: a peer that did not answer before may now. */
  redial(): void {
    for (const { link, dialer } of this.peers.values()) {
      if (!link.isUp) dialer?.restart();
    }
  }

  addCommunicator(scope: Scope, communicator: Communicator): CommunicatorPort {
    const refresh = (): void => {
      for (const { link, dialer } of [...this.peers.values()]) {
        if (link.isUp && !link.endpoint?.isOpen) link.hangUp('its socket was closed');
        else if (!link.isUp) dialer?.restart();
      }
    };
    this.communicators.add(communicator);
    scope.defer(() => {
      this.communicators.delete(communicator);
      for (const link of this.allUp()) {
        if (link.endpoint?.name.startsWith(communicator.prefix)) link.hangUp('its plugin stopped');
      }
    });
    refresh();
    const receive = this.runtime.scope.guard(this.layer.receive.bind(this.layer));
    return { receive, refresh };
  }

  onUp(link: Link): void {
    this.peers.get(link.id.address)?.expiry.cancel();
    this.log.info(`${link.id.address} is up at ${link.endpoint?.name}`);
    this.up.emit(link);
  }

  onDown(link: Link): void {
    const peer = this.peers.get(link.id.address);
    peer?.expiry.set(link.keyring.current ? KEEP_DOWN_MS : 0);
    peer?.dialer?.restart(REDIAL_AFTER_MS);
    this.runtime.counters.get('link.downs').add();
    this.log.info(`${link.id.address} is down: ${link.problem}`);
    this.down.emit(link);
  }

  onMeasured(link: Link): void {
    this.measured.emit(link);
  }

  onMoved(link: Link): void {
    this.log.info(`${link.id.address} moved to ${link.endpoint?.name}`);
  }

  onRefused(link: Link, reason: string): void {
    if (link.problem !== reason) this.log.warn(`cannot peer with ${link.id.address}: ${reason}`);
    link.problem = reason;
  }

  onPackets(link: Link, packets: readonly Packet[]): void {
    this.packets.emit(link, packets);
  }

  private admit(id: NodeId, hello: Hello): Uint8Array | RefusalCode {
    const verdict = this.access.check(id, hello);
    const isFull = this.peers.size >= MAX_LINKS && !this.peers.has(id.address);
    return isFull && typeof verdict !== 'string' ? 'full' : verdict;
  }

  private accept(id: NodeId, hello: Hello): Keyring<Endpoint> | undefined {
    // The config may have changed since the initiation.
    if (typeof this.admit(id, hello) === 'string') return undefined;
    const peer = this.peers.get(id.address) ?? this.add(id);
    peer.claim = hello;
    return peer.link.keyring;
  }

  /** A refused peer keeps calling; once is enough for the log. */
  private logRefusal(message: string): void {
    if (message !== this.lastRefusal) this.log.warn(message);
    this.lastRefusal = message;
  }

  private add(id: NodeId): Peer {
    let port = 0;
    while (this.ports[port]) port++;
    const link = new Link(this.layer, this.runtime.scope.child(), id, port, this);
    const expiry = new Alarm(link.scope, () => {
      if (peer.config) link.hangUp(link.problem ?? 'it stopped answering');
      else this.remove(peer, 'it stayed down');
    });
    const peer: Peer = { link, expiry };
    this.ports[port] = link;
    this.peers.set(id.address, peer);
    return peer;
  }

  private remove({ link }: Peer, reason: string): void {
    link.hangUp(reason);
    link.scope.close();
    this.ports[link.port] = undefined;
    this.peers.delete(link.id.address);
  }

  private assign(peer: Peer, config: PeerConfig | undefined): void {
    const { link, config: before } = peer;
    peer.config = config;
    if (dialKey(before) === dialKey(config)) return;
    peer.dialer?.scope.close();
    peer.dialer = undefined;
    const { crypto } = this.runtime.platform;
    link.keyring.credentials =
      config?.password === undefined
        ? undefined
        : credentialsFor(crypto, link.id, config.password, config.user);
    if (before && config) link.hangUp('its peer section changed');
    if (!link.isUp) link.problem = undefined;
    if (!config && !link.isUp) peer.expiry.set(0);
    if (!config?.addresses.length) return;

    peer.dialer = new Dialer(this.runtime, link.scope.child(), link, config.addresses, {
      resolve: (address) => this.resolve(address),
      onProblem: (problem) => this.onRefused(link, problem),
    });
    peer.dialer.restart();
  }

  private async resolve(address: string): Promise<Endpoint[]> {
    const communicator = [...this.communicators].find(({ prefix }) => address.startsWith(prefix));
    if (!communicator) throw new Error(`no running plugin can dial ${address}`);
    return communicator.resolve(address);
  }
}

/** Differs where two peer sections would be dialled differently. */
function dialKey(config: PeerConfig | undefined): string {
  return JSON.stringify(config ? [config.addresses, config.user, config.password] : null);
}
