import { UsageError } from '../../util/errors.ts';
import type { Crypto, Platform, PrivateKey } from '../../platform/platform.ts';
import { slabBytes, mapKey, writeMapKey } from '../../util/bytes.ts';
import { ADDRESS_BYTES, ADDRESS_PREFIX, formatAddress } from './address.ts';
import { KEY_BYTES, formatPublicKey } from './key-text.ts';

const SIGNED_PREFIX = 'weft ';

/** A node's public key, and the mesh address derived from it. */
export class NodeId {
  private text?: string;

  private constructor(
    readonly key: Uint8Array,
    readonly addressBytes: Uint8Array,
  ) {}

  /** Undefined for a key whose address is outside the mesh: 255 in 256 are. */
  static fromKey(crypto: Crypto, key: Uint8Array): NodeId | undefined {
    // X25519 ignores the top bit, so a key with it set would be a second name for another key.
    if (key.length !== KEY_BYTES || key[KEY_BYTES - 1] > 127) return undefined;
    const known = crypto.knownIds?.get(mapKey(key));
    if (known instanceof NodeId) return known;
    const hash = crypto.sha512(crypto.sha512(key));
    if (hash[0] !== ADDRESS_PREFIX) return undefined;
    const id = new NodeId(new Uint8Array(key), new Uint8Array(hash.subarray(0, ADDRESS_BYTES)));
    crypto.knownIds?.set(mapKey(key), id);
    return id;
  }

  get address(): string {
    return (this.text ??= formatAddress(this.addressBytes));
  }

  get publicKey(): string {
    return formatPublicKey(this.key);
  }
}

/** Whether a list of public keys, in which "*" stands for all, has this node. */
export function isListed(keys: readonly string[], id: NodeId): boolean {
  return keys.includes('*') || keys.includes(id.publicKey);
}

export interface Identity {
  readonly id: NodeId;
  readonly privateKey: PrivateKey;
}

export function identityOf(crypto: Crypto, secret: Uint8Array): Identity {
  const privateKey = crypto.privateKey(secret);
  const id = NodeId.fromKey(crypto, privateKey.publicKey);
  if (!id) throw new UsageError('the key does not give an address in fc00::/8');
  return { id, privateKey };
}

/** Draws private keys until one has a mesh address. */
export function generateSecret(platform: Pick<Platform, 'crypto' | 'randomBytes'>): Uint8Array {
  for (;;) {
    const secret = platform.randomBytes(KEY_BYTES);
    const { publicKey } = platform.crypto.privateKey(secret);
    if (NodeId.fromKey(platform.crypto, publicKey)) return secret;
  }
}

/** Prefixes the purpose, in ASCII, so that a signature for one is worthless for any other. */
export function signedBytes(purpose: string, message: Uint8Array): Uint8Array {
  const context = `${SIGNED_PREFIX}${purpose}\0`;
  const bytes = slabBytes(context.length + message.length);
  writeMapKey(bytes, 0, context);
  bytes.set(message, context.length);
  return bytes;
}

/** Whether the bytes begin with the prefix that `signedBytes` adds. */
export function isSignedByWeft(bytes: Uint8Array): boolean {
  return String.fromCharCode(...bytes.subarray(0, SIGNED_PREFIX.length)) === SIGNED_PREFIX;
}
