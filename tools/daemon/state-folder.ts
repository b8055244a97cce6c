import { chownSync, lchownSync, lstatSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { causeOf, makeFolder } from '../../targets/linux/files.ts';
import type { Account } from '../../targets/linux/privileges.ts';
import { MANIFESTS } from '../plugins.ts';

/** The state of a plugin, built in or installed, or the list of changes to the system; or a copy. */
export function isStateFile(fileName: string): boolean {
  const owners = ['installed', 'system', ...MANIFESTS.map(({ name }) => name)];
  return owners.some((name) => name === /\w+/.exec(fileName)?.[0]);
}

/** Gives state_dir to the daemon's user, unless it holds other things. Returns why it did not. */
export function handOverState(folder: string, { name, uid, gid }: Account): string | undefined {
  const problem = (cause: string): string =>
    `user ${name} may be unable to keep state in ${folder}: ${cause}`;
  try {
    makeFolder(folder);
    const entries = readdirSync(folder);
    const { uid: owner, mode } = statSync(folder);
    const isShared = (mode & 0o002) !== 0 || !entries.every(isStateFile);
    if (owner !== uid && isShared) {
      return problem('it is shared; give state_dir a folder of its own');
    }

    chownSync(folder, uid, gid);
    for (const path of entries.filter(isStateFile).map((entry) => join(folder, entry))) {
      // A link could lead to any file.
      const stats = lstatSync(path);
      if (stats.isFile() && stats.nlink === 1) lchownSync(path, uid, gid);
    }
    return undefined;
  } catch (error) {
    return problem(causeOf(error));
  }
}
