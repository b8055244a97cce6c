/** The private key on disk. Format 1 is 64 hexadecimal digits; a later one will look different. */
import { randomBytes } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import {
  UsageError,
  decodeText,
  fromHex,
  generateSecret,
  identityOf,
  messageOf,
  toHex,
  utf8,
  type NodeId,
} from '../../../core/index.ts';
import { engineCrypto } from '#crypto';
import { causeOf, codeOf, createFile, readLimited } from '../../../targets/linux/files/files.ts';

const MAX_KEY_FILE_BYTES = 1024;

export interface Key {
  readonly secret: Uint8Array;
  readonly id: NodeId;
}

export function readKey(path: string): Key {
  let bytes: Uint8Array;
  try {
    bytes = readLimited(path, MAX_KEY_FILE_BYTES);
  } catch (error) {
    const remedy = codeOf(error) === 'ENOENT' ? '. `weft init` makes one.' : '';
    throw new UsageError(`cannot read the key ${path}: ${causeOf(error)}${remedy}`);
  }
  try {
    return parseKey(bytes);
  } catch (error) {
    throw new UsageError(
      `${path}: ${messageOf(error)}. Restore it, or move it away and run \`weft init\`.`,
    );
  }
}

export function parseKey(bytes: Uint8Array): Key {
  const text = decodeText(bytes).trim();
  if (!/^[0-9a-f]{64}$/i.test(text)) {
    throw new Error('it must hold 64 hexadecimal digits');
  }
  const secret = fromHex(text);
  return { secret, id: identityOf(engineCrypto, secret).id };
}

/** Returns false, changing nothing, if there is a key already. */
export function createKey(path: string): boolean {
  if (existsSync(path)) return false;
  const secret = generateSecret({ crypto: engineCrypto, randomBytes });
  return createFile(path, utf8(`${toHex(secret)}\n`));
}

export function isReadableByOthers(path: string): boolean {
  return (statSync(path).mode & 0o077) !== 0;
}
