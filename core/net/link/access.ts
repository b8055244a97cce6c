import type { LinksConfig } from './config.ts';
import type { NodeId } from '../identity/identity.ts';
import type { Runtime } from '../runtime.ts';
import { NO_PSK, credentialsFor, type Credentials } from '../secure/credentials.ts';
import type { Hello, RefusalCode } from '../secure/frames.ts';
import { mapKey } from '../../util/bytes.ts';
import type { Peer } from './peer.ts';
import type { Beaconing } from './beacons.ts';

/** The user name and password token that a peer presented in its handshake. */
export type Claim = Pick<Hello, 'user' | 'token'>;

export interface Admission {
  readonly psk: Uint8Array;
  /** The fair-share group: one for each password, one for beacons, and one for listed keys. */
  readonly group: string;
  /** Set if a beacon domain admitted the peer. */
  readonly domain?: Beaconing;
}

export const BEACON_GROUP = 'beacon';
/** The admission of a key that the config or a plugin names. */
export const LISTED: Admission = { psk: NO_PSK, group: 'listed' };

/** A plugin's verdict on a node. Undefined leaves the decision to the config. */
export type AdmissionPolicy = (id: NodeId) => 'admit' | 'refuse' | undefined;

type Password = Credentials & { readonly rateLimit?: number };

/** Who may peer with this node, and with what rights. */
export class Access {
  private readonly passwords = new Map<string, Password[]>();

  constructor(
    { platform, identity }: Runtime,
    passwords: LinksConfig['passwords'],
    private readonly defaultRateLimit: number,
  ) {
    for (const { user, password, rateLimit } of passwords) {
      const credentials = credentialsFor(platform.crypto, identity.id, password, user);
      const token = mapKey(credentials.token);
      const alike = this.passwords.get(token) ?? [];
      this.passwords.set(token, [...alike, { ...credentials, rateLimit }]);
    }
  }

  /** `here` is the caller's beacon domain. A peer that a domain admitted may dial from anywhere. */
  admit(peer: Peer | undefined, claim: Claim, here?: Beaconing): Admission | RefusalCode {
    const password = this.passwordFor(claim);
    if (password) return { psk: password.psk, group: mapKey(password.token) };
    for (const domain of [here, peer?.hasBeenUp ? peer.domain : undefined]) {
      if (!domain?.admitsUnlisted) continue;
      const psk = domain.pskFor(claim);
      if (psk) return { psk, domain, group: BEACON_GROUP };
    }
    if (peer?.dialConfig) return LISTED;
    return claim.token ? 'password' : 'unlisted';
  }

  /** Undefined if nothing authorises the link any longer. */
  rightsOf({ config, dynamic, claim, domain }: Peer): 'member' | 'shortcut' | undefined {
    const isMember = config ?? this.passwordFor(claim) ?? domain?.admitsUnlisted;
    if (isMember) return 'member';
    return dynamic && (dynamic.isShortcut ? 'shortcut' : 'member');
  }

  /** In kbit/s; 0 for none. */
  rateLimitOf({ config, claim }: Peer): number {
    return config?.rateLimit ?? this.passwordFor(claim)?.rateLimit ?? this.defaultRateLimit;
  }

  /** User names must agree only where both sides give one. */
  passwordFor(claim: Claim | undefined): Password | undefined {
    if (!claim?.token) return undefined;
    return this.passwords
      .get(mapKey(claim.token))
      ?.find(({ user }) => user === undefined || claim.user === undefined || user === claim.user);
  }
}
