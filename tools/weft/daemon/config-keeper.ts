/** All that a running daemon does with its config file. */
import { existsSync, linkSync, lstatSync, realpathSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { moveFile, removeFile, writeFile } from '../../../targets/linux/files/files.ts';
import { isTrustedUser, withTrustedFolder } from '../../../targets/linux/files/trusted-path.ts';
import type { ConfigReader } from '../files/config-reader.ts';

export interface ConfigKeeper {
  read(): Promise<Uint8Array>;
  /** What was read last is what runs now. */
  adopt(): Promise<void>;
  /** Writes what runs to the rollback file. */
  saveRollback(): Promise<void>;
  dropRollback(): Promise<void>;
  /** The rollback file becomes the config again, and the config becomes the rejected file. */
  rollBack(): Promise<void>;
}

/** OpenWrt takes every other name in /etc/config for a config. */
export function hiddenBeside(path: string, suffix: string): string {
  return join(dirname(path), `.${basename(path)}.${suffix}`);
}

/** The real file, behind any link, and those that a trial puts beside it. */
export function filesOf(path: string): { config: string; rollback: string; rejected: string } {
  const config = existsSync(path) ? realpathSync(path) : path;
  return {
    config,
    rollback: hiddenBeside(config, 'rollback'),
    rejected: hiddenBeside(config, 'rejected'),
  };
}

/** A power cut at any point leaves it to be done again. */
export function rollBackFile(path: string): void {
  const { config, rollback, rejected } = filesOf(path);
  refuseForeign(rollback);
  try {
    withTrustedFolder(rejected, (held) => {
      rmSync(held, { force: true });
      // Unlike a copy, a link is never half made, and fits on a full disk.
      linkSync(join(dirname(held), basename(config)), held);
    });
  } catch {
    // Whatever is wrong must not keep the owner locked out.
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

/** For a daemon that can reach the file by itself. */
export function ownKeeper(file: ConfigReader, atStart: Uint8Array): ConfigKeeper {
  const { rollback } = filesOf(file.path);
  let lastRead = atStart;
  let running = atStart;
  const attempt = <T>(step: () => T): Promise<T> => Promise.resolve().then(step);
  return {
    read: () => attempt(() => (lastRead = file.read())),
    adopt: () => attempt(() => void (running = lastRead)),
    saveRollback: () => attempt(() => writeFile(rollback, running)),
    dropRollback: () => attempt(() => removeFile(rollback)),
    rollBack: () => attempt(() => rollBackFile(file.path)),
  };
}
