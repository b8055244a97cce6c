import type { NodeId } from '../identity/identity.ts';
import type { Crypto } from '../../platform/platform.ts';
import { utf8 } from '../../util/bytes.ts';
import { TOKEN_BYTES } from './frames.ts';

/** Noise's pre-shared key where no password applies. */
export const NO_PSK: Uint8Array = new Uint8Array(32);

/**
 * The secrets derived from a password. The token, sent encrypted, tells the responder which
 * password is meant. Only then does it answer under the pre-shared key, so an outsider gets nothing
 * to test guesses on.
 */
export interface Credentials {
  readonly user?: string;
  readonly token: Uint8Array;
  readonly psk: Uint8Array;
  /** The responder must prove the password too, because its key came from a mere beacon. */
  readonly isMutual?: boolean;
}

export function credentialsFor(
  crypto: Crypto,
  responder: NodeId,
  password: string,
  user?: string,
): Credentials {
  const secret = crypto.hmacSha256(responder.key, utf8(password));
  return {
    user,
    token: crypto.hmacSha256(secret, utf8('weft token')).subarray(0, TOKEN_BYTES),
    psk: crypto.hmacSha256(secret, utf8('weft psk')),
  };
}
