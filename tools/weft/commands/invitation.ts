/**
 * An invitation is "weft1:" and, in base64url: a public key, a secret, addresses and a checksum.
 * With one IPv4 address it fits a line of 80 columns.
 */
import { createHash } from 'node:crypto';
import {
  KEY_BYTES,
  UsageError,
  concat,
  equalBytes,
  readUint,
  uintBytes,
  utf8,
} from '../../../core/index.ts';

export const SECRET_BYTES = 12;
export const MAX_INVITATION_LENGTH = 4096;

const PREFIX = 'weft1:';
const CHECKSUM_BYTES = 3;
/** An address is its length and its text, or this mark, an IPv4 address and a UDP port. */
const UDP_IPV4 = 0;

export interface Invitation {
  readonly key: Uint8Array;
  readonly secret: Uint8Array;
  readonly addresses: readonly string[];
}

export function passwordOf({ secret }: Pick<Invitation, 'secret'>): string {
  return Buffer.from(secret).toString('hex');
}

export function formatInvitation({ key, secret, addresses }: Invitation): string {
  const body = concat(key, secret, ...addresses.map(encodeAddress));
  return PREFIX + Buffer.from(concat(body, checksumOf(body))).toString('base64url');
}

export function parseInvitation(text: string): Invitation {
  // Mail and terminals fold long lines.
  const line = text.replace(/\s/g, '');
  if (!line.startsWith(PREFIX)) {
    const isNewer = /^weft\d+:/.test(line);
    throw new UsageError(
      isNewer
        ? 'this invitation is from a newer Weft; upgrade'
        : `an invitation begins with "${PREFIX}"; \`weft invite\` prints one`,
    );
  }
  const bytes = new Uint8Array(Buffer.from(line.slice(PREFIX.length), 'base64url'));
  const body = bytes.subarray(0, -CHECKSUM_BYTES);
  const addresses = decodeAddresses(body.subarray(KEY_BYTES + SECRET_BYTES));
  if (!addresses?.length || !equalBytes(checksumOf(body), bytes.subarray(-CHECKSUM_BYTES))) {
    throw new UsageError('the invitation is damaged or cut short; copy the whole line again');
  }
  return {
    key: body.slice(0, KEY_BYTES),
    secret: body.slice(KEY_BYTES, KEY_BYTES + SECRET_BYTES),
    addresses,
  };
}

function checksumOf(body: Uint8Array): Uint8Array {
  return createHash('sha256').update(body).digest().subarray(0, CHECKSUM_BYTES);
}

function encodeAddress(address: string): Uint8Array {
  const match = /^udp:\/\/(\d+\.\d+\.\d+\.\d+):(\d+)$/.exec(address);
  if (match) {
    return concat([UDP_IPV4], match[1].split('.').map(Number), uintBytes(Number(match[2]), 2));
  }
  const text = utf8(address);
  if (text.length > 255) throw new UsageError('an address in an invitation is at most 255 bytes');
  return concat([text.length], text);
}

function decodeAddresses(bytes: Uint8Array): string[] | undefined {
  const addresses: string[] = [];
  for (let offset = 0; offset < bytes.length;) {
    const mark = bytes[offset++];
    const length = mark === UDP_IPV4 ? 6 : mark;
    const content = bytes.subarray(offset, (offset += length));
    if (content.length < length) return undefined;
    if (mark === UDP_IPV4) {
      addresses.push(`udp://${content.subarray(0, 4).join('.')}:${readUint(content, 4, 2)}`);
    } else addresses.push(Buffer.from(content).toString());
  }
  return addresses;
}
