import type { PeerConfig } from './config.ts';
import type { Runtime } from '../runtime.ts';
import { Alarm } from '../../kernel/scope.ts';
import { credentialsFor } from '../secure/credentials.ts';
import { largestShare, type Source } from '../../util/fair-share.ts';
import type { Claim } from './access.ts';
import { Dialer, type Dialling } from './dialer.ts';
import type { Link } from './link.ts';
import type { BeaconSite } from './site.ts';

/** A peer that a plugin asks for, as the owner would with a `peer` section. */
export interface GuestTerms extends Pick<PeerConfig, 'id' | 'user' | 'password'> {
  /** Its link carries only what the two send each other. */
  readonly isShortcut?: boolean;
  onDown?(this: void): void;
}

/** One row of the table of links: a link, the grounds for it, and its dialling. */
export class Peer {
  readonly expiry: Alarm;
  config?: PeerConfig;
  guest?: GuestTerms & Pick<PeerConfig, 'addresses'>;
  /** Where its beacon was heard, or its call admitted. */
  site?: BeaconSite;
  /** What it showed when it last called. */
  claim?: Claim;
  /** Its ground for a link and its address, by which it has a share of the table. */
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
    this.expiry = new Alarm(link.scope, onExpiry);
  }

  get terms(): Pick<PeerConfig, 'addresses' | 'user' | 'password'> | undefined {
    return this.config ?? this.guest;
  }

  /** Anyone can send a beacon, so until its link has been up, a peer may be made up. */
  get isStranger(): boolean {
    return this.site !== undefined && !this.terms && !this.hasBeenUp;
  }

  /** Brings the credentials and the dialling in line with the fields above. */
  update(): void {
    this.updateCredentials();
    const addresses = this.terms?.addresses ?? [];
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
    const { terms, site, link } = this;
    const password = terms?.password ?? site?.options.password ?? undefined;
    // Nothing but the password says that a beacon's key belongs here.
    const isMutual = !terms && site?.options.open === false;
    const key = JSON.stringify([password, terms?.user, isMutual]);
    if (key === this.credentialsKey) return;
    this.credentialsKey = key;
    if (password === undefined) return link.keyring.useCredentials(undefined);
    const { crypto } = this.runtime.platform;
    const credentials = credentialsFor(crypto, link.id, password, terms?.user);
    link.keyring.useCredentials({ ...credentials, isMutual });
  }
}

/**
 * A peer from the largest share, if a newcomer from `source` would not be in that share itself.
 * Peers that this node's owner or a plugin asked for always stay.
 */
export function peerToDisplace(peers: Iterable<Peer>, source: Source): Peer | undefined {
  const callers = [...peers].filter(({ terms }) => !terms);
  const newcomer = { source, link: undefined };
  const share = largestShare<Peer | typeof newcomer>([...callers, newcomer], (one) => one.source);
  if (share.includes(newcomer)) return undefined;
  const candidates = share.filter((one): one is Peer => one !== newcomer);
  return candidates.find(({ link }) => !link.isUp) ?? candidates.at(-1);
}
