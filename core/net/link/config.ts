/** The part of the config that concerns links. */
import type { NodeId } from '../identity/identity.ts';

export interface PeerConfig {
  readonly id: NodeId;
  readonly addresses: readonly string[];
  readonly user?: string;
  readonly password?: string;
  readonly rateLimit?: number;
}

export interface PasswordConfig {
  readonly user?: string;
  readonly password: string;
  readonly rateLimit?: number;
}

export interface LinksConfig {
  readonly peers: readonly PeerConfig[];
  readonly passwords: readonly PasswordConfig[];
  /** In kbit/s, for peers that have none of their own; 0 for no limit. */
  readonly rateLimit: number;
}
