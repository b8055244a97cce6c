import {
  chownSync,
  closeSync,
  constants,
  fchownSync,
  fstatSync,
  lstatSync,
  openSync,
  readdirSync,
  statSync,
} from 'node:fs';
import { join } from 'node:path';
import { causeOf, makeFolder } from '../../../targets/linux/files/files.ts';
import type { Account } from '../../../targets/linux/privileges.ts';
import { withTrustedFile } from '../../../targets/linux/files/trusted-path.ts';
import { MANIFESTS } from '../bundle/plugins.ts';

/** State files begin with the name of a built-in plugin, or with "installed" or "system". */
export function isStateFile(fileName: string): boolean {
  const owners = ['installed', 'system', ...MANIFESTS.map(({ name }) => name)];
  return owners.some((name) => name === /\w+/.exec(fileName)?.[0]);
}

/** Gives state_dir to the daemon's user, unless it holds other things. Returns why it did not. */
export function handOverState(folder: string, account: Account): string | undefined {
  const problem = (cause: string): string =>
    `user ${account.name} may be unable to keep state in ${folder}: ${cause}`;
  try {
    makeFolder(folder);
    const isGiven = withTrustedFile(folder, (checked) => changeOwner(checked, account));
    return isGiven ? undefined : problem('it is shared; give state_dir a folder of its own');
  } catch (error) {
    return problem(causeOf(error));
  }
}

function changeOwner(folder: string, { uid, gid }: Account): boolean {
  const entries = readdirSync(folder);
  const ours = entries.filter((name) => isStateFile(name));
  const { uid: owner, mode } = statSync(folder);
  const isShared = (mode & 0o002) !== 0 || ours.length < entries.length;
  if (owner !== uid && isShared) return false;

  chownSync(folder, uid, gid);
  for (const name of ours.filter((one) => lstatSync(join(folder, one)).isFile())) {
    // By descriptor, since the name may become a link to any file at any moment.
    const descriptor = openSync(join(folder, name), constants.O_NOFOLLOW | constants.O_NONBLOCK);
    try {
      const stats = fstatSync(descriptor);
      if (stats.isFile() && stats.nlink === 1) fchownSync(descriptor, uid, gid);
    } finally {
      closeSync(descriptor);
    }
  }
  return true;
}
