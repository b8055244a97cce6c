/** Keeps two processes from changing one file at once. */
import { readlinkSync, rmSync, symlinkSync } from 'node:fs';
import { causeOf, codeOf } from './files.ts';
import { timesOfProcess } from './process-stat.ts';
import { withTrustedFolder } from './trusted-path.ts';

const LOCK_WAIT_MS = 5000;
const RETRY_MS = 20;

/** A dead process's lock is taken over. */
export async function withLock<T>(
  path: string,
  work: () => T | Promise<T>,
  waitMs = LOCK_WAIT_MS,
): Promise<T> {
  const lock = `${path}.lock`;
  const deadline = performance.now() + waitMs;
  while (!tryLock(lock, path)) {
    if (performance.now() > deadline) {
      throw new Error(`another command is editing ${path}; if none is, delete ${lock}`);
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
  try {
    return await work();
  } finally {
    release(lock);
  }
}

function release(lock: string): void {
  try {
    withTrustedFolder(lock, (pinned) => rmSync(pinned, { force: true }));
  } catch {
    // The disk has turned read-only. Whoever can write to it again takes the lock over.
  }
}

function tryLock(lock: string, path: string): boolean {
  try {
    // A link is made and given its content in one step, and needs no room on a full disk.
    const owner = nameOfProcess(process.pid) ?? String(process.pid);
    withTrustedFolder(lock, (pinned) => symlinkSync(owner, pinned));
    return true;
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') {
      throw new Error(`cannot edit ${path}: ${causeOf(error)}`, { cause: error });
    }
  }
  const holder = holderOf(lock);
  const isAbandoned = holder !== undefined && nameOfProcess(parseInt(holder)) !== holder;
  if (isAbandoned && holderOf(lock) === holder) release(lock);
  return false;
}

/** The pid and the start time, since after a power cut another process may have the same pid. */
function nameOfProcess(pid: number): string | undefined {
  const times = timesOfProcess(pid);
  return times && `${pid}-${times.startedAt}`;
}

function holderOf(lock: string): string | undefined {
  try {
    return readlinkSync(lock);
  } catch {
    return undefined;
  }
}
