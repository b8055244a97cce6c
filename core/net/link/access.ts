import type { LinksConfig } from './config.ts';
import type { NodeId } from '../identity/identity.ts';
import type { Runtime } from '../runtime.ts';
import { NO_PSK, credentialsFor, type Credentials } from '../secure/credentials.ts';
import type { Hello, RefusalCode } from '../secure/frames.ts';
import { mapKey } from '../../util/bytes.ts';
import type { Peer } from './peer.ts';
import type { BeaconSite } from './site.ts';

/** What a peer showed in its handshake. */
export type Claim = Pick<Hello, 'user' | 'token'>;

export interface Admission {
  readonly psk: Uint8Array;
  /** Is the same for all who are admitted by one password, or by beacons. */
  readonly ground: string;
  /** The site, if it is the ground. */
  readonly site?: BeaconSite;
}

export const SITE_GROUND = 'site';
/** Of a key that the config or a plugin names. */
export const LISTED: Admission = { psk: NO_PSK, ground: 'listed' };

/** A plugin's word on a node. Undefined leaves it to the config. */
export type Doorkeeper = (id: NodeId) => 'admit' | 'refuse' | undefined;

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

  /** `here` is the site that the call comes from. One that a site has admitted may call from anywhere. */
  admit(peer: Peer | undefined, claim: Claim, here?: BeaconSite): Admission | RefusalCode {
    const password = this.passwordFor(claim);
    if (password) return { psk: password.psk, ground: mapKey(password.token) };
    for (const site of [here, peer?.hasBeenUp ? peer.site : undefined]) {
      if (!site?.admitsStrangers) continue;
      const psk = site.passwordFor(claim)?.psk ?? (site.options.open ? NO_PSK : undefined);
      if (psk) return { psk, site, ground: SITE_GROUND };
    }
    if (peer?.terms) return LISTED;
    return claim.token ? 'password' : 'unlisted';
  }

  /** Undefined where no ground for a link is left. */
  rightsOf({ config, guest, claim, site }: Peer): 'member' | 'shortcut' | undefined {
    const isMember = config ?? this.passwordFor(claim) ?? site?.admitsStrangers;
    if (isMember) return 'member';
    return guest && (guest.isShortcut ? 'shortcut' : 'member');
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
