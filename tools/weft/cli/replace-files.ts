/** Writing over a node's files without losing what they held. */
import { existsSync } from 'node:fs';
import { UsageError, equalBytes } from '../../../core/index.ts';
import { causeOf, createFile, readLimited, writeFile } from '../../../targets/linux/files/files.ts';
import { UntrustedPath, withTrustedFile } from '../../../targets/linux/files/trusted-path.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { filesOf, hiddenBeside } from '../daemon/config-store.ts';

export const MAX_BACKUP_BYTES = 32 << 20;

export function readWhole(path: string): Uint8Array {
  try {
    return readLimited(path, MAX_BACKUP_BYTES);
  } catch (error) {
    throw new UsageError(`cannot read ${path}: ${causeOf(error)}`);
  }
}

export function differs(path: string, bytes: Uint8Array): boolean {
  return existsSync(path) && !equalBytes(readWhole(path), bytes);
}

/** Checked first, so that an untrusted link stops the command before any file has changed. */
function refuseUntrusted(path: string): void {
  try {
    withTrustedFile(path, () => {});
  } catch (error) {
    if (!(error instanceof UntrustedPath)) return;
    throw new Error(`cannot write ${path}: ${error.message}`, { cause: error });
  }
}

/** A rollback at the end of the trial would overwrite the new files. */
export function refuseDuringTrial(config: ConfigFile): void {
  if (!existsSync(filesOf(config.path).rollback)) return;
  throw new Error('a config is on trial; run `weft config confirm` or `rollback` first');
}

export function replaceKeepingCopies(files: readonly [string, Uint8Array][]): {
  written: string[];
  kept: string[];
} {
  files.forEach(([path]) => refuseUntrusted(path));
  const kept = files.filter((entry) => differs(...entry)).map(([path]) => keepCopy(path));
  const changed = files.filter(([path, bytes]) => !existsSync(path) || differs(path, bytes));
  for (const [path, bytes] of changed) writeFile(path, bytes);
  return { written: changed.map(([path]) => path), kept };
}

/** Copies the file to a hidden name that no earlier copy has, and returns that path. */
function keepCopy(path: string): string {
  for (let number = 1; ; number++) {
    const copy = hiddenBeside(path, `old${number}`);
    if (createFile(copy, readWhole(path))) return copy;
  }
}
