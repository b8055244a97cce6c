/**
 * What one node needs to reach another at once: key (32) | version (2) | oldest (2) | hint. Only
 * the router reads the hint. It is unsigned, since a false one only wastes an attempt.
 */
import { NodeId } from '../identity/identity.ts';
import { KEY_BYTES } from '../identity/key-text.ts';
import type { Crypto } from '../../platform/platform.ts';
import { NO_BYTES, concat, readUint, uintBytes } from '../../util/bytes.ts';
import { commonVersion, type VersionRange } from '../../util/version.ts';

export const MAX_HINT_BYTES = 200;
const HINT = KEY_BYTES + 4;
export const CONTACT_BYTES = { least: HINT, most: HINT + MAX_HINT_BYTES };

export class Contact {
  constructor(
    readonly id: NodeId,
    /** Undefined for a node that is known only from the router. */
    readonly versions?: VersionRange,
    readonly hint = NO_BYTES,
  ) {}

  static read(crypto: Crypto, bytes: Uint8Array): Contact | undefined {
    if (bytes.length < CONTACT_BYTES.least || bytes.length > CONTACT_BYTES.most) return undefined;
    const id = NodeId.fromKey(crypto, bytes.subarray(0, KEY_BYTES));
    const versions = {
      version: readUint(bytes, KEY_BYTES, 2),
      oldest: readUint(bytes, KEY_BYTES + 2, 2),
    };
    return id && new Contact(id, versions, bytes.slice(HINT));
  }

  /** Whether the contact shares a protocol version with a node that speaks `versions`. */
  suits(versions: VersionRange | undefined): boolean {
    return !!this.versions && !!versions && commonVersion(this.versions, versions) !== undefined;
  }

  toBytes(): Uint8Array {
    const { version = 0, oldest = 0 } = this.versions ?? {};
    return concat(this.id.key, uintBytes(version, 2), uintBytes(oldest, 2), this.hint);
  }
}
