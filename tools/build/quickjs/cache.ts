/** Keeps what is slow to fetch or to compile between builds. */
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { causeOf } from '../../../targets/linux/files/files.ts';
import { withLock } from '../../../targets/linux/files/lock.ts';

/** Another build may be compiling the same for this long. */
const WAIT_MS = 30 * 60_000;

export function cacheFolder(): string {
  const { WEFT_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(WEFT_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'weft'));
}

/** Gives the folder of this name, which `fill` makes if it is new. It appears whole or not at all. */
export async function cached(
  name: string,
  fill: (folder: string) => void | Promise<void>,
): Promise<string> {
  const folder = join(cacheFolder(), name);
  if (existsSync(folder)) return folder;
  try {
    mkdirSync(cacheFolder(), { recursive: true });
  } catch (cause) {
    throw new Error(`cannot make ${cacheFolder()}: ${causeOf(cause)}; set WEFT_CACHE`, { cause });
  }
  const create = async (): Promise<void> => {
    if (existsSync(folder)) return;
    const draft = mkdtempSync(`${folder}.part-`);
    try {
      await fill(draft);
      renameSync(draft, folder);
    } finally {
      rmSync(draft, { recursive: true, force: true });
    }
  };
  await withLock(folder, create, WAIT_MS);
  return folder;
}
