/** The daemon's access to its config file, and to the rollback file of a trial. */
import { existsSync, linkSync, lstatSync, realpathSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { moveFile, removeFile, writeFile } from '../../../targets/linux/files/files.ts';
import { isTrustedUser, withTrustedFolder } from '../../../targets/linux/files/trusted-path.ts';
import type { ConfigReader } from '../files/config-reader.ts';

export interface ConfigStore {
  read(): Promise<Uint8Array>;
  /** Records that the config which was read last is now the running one. */
  markRunning(): Promise<void>;
  /** Writes the running config to the rollback file. */
  saveRollback(): Promise<void>;
  dropRollback(): Promise<void>;
  /** The rollback file becomes the config again, and the config becomes the rejected file. */
  rollBack(): Promise<void>;
}

/** The name is hidden, since OpenWrt takes every visible file in /etc/config for a config. */
export function hiddenBeside(path: string, suffix: string): string {
  return join(dirname(path), `.${basename(path)}.${suffix}`);
}

/** The config's path with links resolved, and the paths of a trial's two files beside it. */
export function filesOf(path: string): { config: string; rollback: string; rejected: string } {
  const config = existsSync(path) ? realpathSync(path) : path;
  return {
    config,
    rollback: hiddenBeside(config, 'rollback'),
    rejected: hiddenBeside(config, 'rejected'),
  };
}

/** After a power cut at any step, either the rollback is done or the next start repeats it. */
export function rollBackFile(path: string): void {
  const { config, rollback, rejected } = filesOf(path);
  refuseForeign(rollback);
  try {
    withTrustedFolder(rejected, (checked) => {
      rmSync(checked, { force: true });
      // Unlike a copy, a link is never half made, and fits on a full disk.
      linkSync(join(dirname(checked), basename(config)), checked);
    });
  } catch {
    // Failing to save the rejected config must not stop the rollback and lock the owner out.
  }
  moveFile(rollback, config);
}

/** In a folder such as /tmp, a user who cannot replace the config can still put a file beside it. */
function refuseForeign(rollback: string): void {
  const { uid } = lstatSync(rollback);
  const folder = statSync(dirname(rollback));
  const isSticky = (folder.mode & 0o1000) !== 0;
  if (!isSticky || isTrustedUser(uid) || uid === folder.uid || uid === process.geteuid?.()) return;
  throw new Error(`${rollback} was made by user ${uid}, so it is not rolled back to; delete it`);
}

/** The store of a daemon that keeps its user, and so can open the file itself. */
export function directConfigStore(file: ConfigReader, atStart: Uint8Array): ConfigStore {
  const { rollback } = filesOf(file.path);
  let lastRead = atStart;
  let running = atStart;
  const attempt = <T>(step: () => T): Promise<T> => Promise.resolve().then(step);
  return {
    read: () => attempt(() => (lastRead = file.read())),
    markRunning: () => attempt(() => void (running = lastRead)),
    saveRollback: () => attempt(() => writeFile(rollback, running)),
    dropRollback: () => attempt(() => removeFile(rollback)),
    rollBack: () => attempt(() => rollBackFile(file.path)),
  };
}
