import type { PeerConfig } from './config.ts';
import type { Runtime } from '../runtime.ts';
import { Timer } from '../../kernel/scope.ts';
import { credentialsFor } from '../secure/credentials.ts';
import { largestShare, type Source } from '../../util/fair-share.ts';
import type { Claim } from './access.ts';
import { Dialer, type Dialling } from './dialer.ts';
import type { Link } from './link.ts';
import type { Beaconing } from './beacons.ts';

/** Describes a dynamic peer: one that a plugin adds, as the owner would with a `peer` section. */
export interface DynamicPeerOptions extends Pick<PeerConfig, 'id' | 'user' | 'password'> {
  /** A shortcut carries only what its two ends send each other. */
  readonly isShortcut?: boolean;
  onDown?(this: void): void;
}

/** One row of the table of links: a link, what authorises it, and its dialers. */
export class Peer {
  readonly expiry: Timer;
  config?: PeerConfig;
  dynamic?: DynamicPeerOptions & Pick<PeerConfig, 'addresses'>;
  /** The beacon domain in which its beacon arrived, or which admitted its handshake. */
  domain?: Beaconing;
  /** What it presented in its last admitted handshake. */
  claim?: Claim;
  /** Its admission group and address, which decide its fair share of the table. */
  source: Source = [];
  hasBeenUp = false;
  readonly dialers = new Map<string, Dialer>();
  private credentialsKey = '';

  constructor(
    private readonly runtime: Runtime,
    readonly link: Link,
    private readonly dialling: Dialling,
    onExpiry: () => void,
  ) {
    this.expiry = new Timer(link.scope, onExpiry);
  }

  get dialConfig(): Pick<PeerConfig, 'addresses' | 'user' | 'password'> | undefined {
    return this.config ?? this.dynamic;
  }

  /** Anyone can forge a beacon, so such a peer is unverified until its link has been up. */
  get isUnverified(): boolean {
    return this.domain !== undefined && !this.dialConfig && !this.hasBeenUp;
  }

  /** Brings the credentials and the dialling in line with the fields above. */
  update(): void {
    this.updateCredentials();
    const addresses = this.dialConfig?.addresses ?? [];
    for (const [address, dialer] of this.dialers) {
      if (addresses.includes(address)) continue;
      this.dialers.delete(address);
      dialer.scope.close();
      const { paths } = this.link;
      for (const path of dialer.endpoints.flatMap((endpoint) => paths.find(endpoint) ?? [])) {
        if (this.config) paths.remove(path, 'its address was removed');
      }
    }
    const { platform } = this.runtime;
    for (const address of addresses.filter((one) => !this.dialers.has(one))) {
      const scope = this.link.scope.child();
      this.dialers.set(address, new Dialer(platform, scope, this.link, address, this.dialling));
    }
  }

  redial(afterMs = 0): void {
    for (const dialer of this.dialers.values()) dialer.restart(afterMs);
  }

  private updateCredentials(): void {
    const { dialConfig, domain, link } = this;
    const password = dialConfig?.password ?? domain?.options.password ?? undefined;
    // Only the password shows that a beacon's key belongs in the domain.
    const isMutual = !dialConfig && domain?.options.open === false;
    const key = JSON.stringify([password, dialConfig?.user, isMutual]);
    if (key === this.credentialsKey) return;
    this.credentialsKey = key;
    if (password === undefined) return link.keyring.useCredentials(undefined);
    const { crypto } = this.runtime.platform;
    const credentials = credentialsFor(crypto, link.id, password, dialConfig?.user);
    link.keyring.useCredentials({ ...credentials, isMutual });
  }
}

/**
 * Picks a peer to evict from a full table, so that one password or host cannot fill it. It is from
 * the largest share, unless a newcomer from `source` would be in that share itself. Configured and
 * dynamic peers always stay.
 */
export function peerToDisplace(peers: Iterable<Peer>, source: Source): Peer | undefined {
  const evictable = [...peers].filter(({ dialConfig }) => !dialConfig);
  const newcomer = { source, link: undefined };
  const share = largestShare<Peer | typeof newcomer>([...evictable, newcomer], (one) => one.source);
  if (share.includes(newcomer)) return undefined;
  const candidates = share.filter((one): one is Peer => one !== newcomer);
  return candidates.find(({ link }) => !link.isUp) ?? candidates.at(-1);
}
