/**
 * Revocations as they are stored: text with one on each line, "KEY ISSUER PROOF". Only the key is
 * required, and further words are ignored, so that every version reads the keys of every other.
 */
import { UsageError } from '../../util/errors.ts';
import { NodeId } from '../identity/identity.ts';
import { parsePublicKey } from '../identity/key-text.ts';
import type { Crypto } from '../../platform/platform.ts';
import { NO_BYTES, fromHex, toHex, utf8 } from '../../util/bytes.ts';
import { decodeKeepingStrayBytes } from '../../util/text-file.ts';

export interface Revocation {
  readonly id: NodeId;
  /** The plugin that made it, or "owner". */
  readonly issuer: string;
  /** What the issuer needs to convince other nodes, such as a signed record. It may be empty. */
  readonly proof: Uint8Array;
}

export function formatRevocation({ id, issuer, proof }: Revocation): Uint8Array {
  const line = [id.publicKey, issuer, toHex(proof)].join(' ').trimEnd();
  return utf8(`${line}\n`);
}

/** A damaged line affects no other. A key whose proof is damaged is revoked all the same. */
export function parseRevocations(
  crypto: Crypto,
  bytes: Uint8Array,
): { revocations: Revocation[]; damagedLine?: number } {
  const revocations: Revocation[] = [];
  let damagedLine: number | undefined;
  for (const [index, line] of decodeKeepingStrayBytes(bytes).text.split('\n').entries()) {
    const [key, issuer = 'owner', hex = ''] = line.replace(/#.*/, '').trim().split(/\s+/);
    if (key === '') continue;
    const id = nodeIdOf(crypto, key);
    const proof = /^([\da-f]{2})+$/.test(hex) ? fromHex(hex) : NO_BYTES;
    if (id) revocations.push({ id, issuer, proof });
    else damagedLine ??= index + 1;
  }
  return { revocations, damagedLine };
}

function nodeIdOf(crypto: Crypto, publicKey: string): NodeId | undefined {
  try {
    return NodeId.fromKey(crypto, parsePublicKey(publicKey));
  } catch (error) {
    if (error instanceof UsageError) return undefined;
    throw error;
  }
}
