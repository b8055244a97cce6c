/** What the owner adds to an image. */
import { cpSync, lstatSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { causeOf } from '../../targets/linux/files/files.ts';

/** An identity in an image would be shared by every device that is flashed with it. */
const IDENTITY = /^etc\/(weft\/.*\.key|dropbear\/dropbear_\w+_host_key)$/;
const MAX_KEY_FILE_BYTES = 1024;

export interface Additions {
  /** A folder that is laid over the image's root. */
  readonly files: string | null;
  readonly sshKeys: readonly string[];
}

export function copyOwnerFiles({ files }: Additions, root: string): void {
  if (files === null) return;
  let paths: string[];
  try {
    paths = readdirSync(files, { recursive: true, encoding: 'utf8' });
  } catch (error) {
    throw new Error(`cannot read the folder ${files}: ${causeOf(error)}`, { cause: error });
  }
  const key = paths.find((path) => IDENTITY.test(path) || isNodeKey(join(files, path)));
  if (key) {
    throw new Error(
      `${join(files, key)} looks like a key; each device must make its own. Remove it.`,
    );
  }
  cpSync(files, root, { recursive: true, verbatimSymlinks: true });
}

function isNodeKey(path: string): boolean {
  const stats = lstatSync(path);
  if (!stats.isFile() || stats.size > MAX_KEY_FILE_BYTES) return false;
  return /^[0-9a-f]{64}$/i.test(
    readFileSync(path, 'latin1')
      .replace(/[\0\x80-\xff]/g, '')
      .trim(),
  );
}
