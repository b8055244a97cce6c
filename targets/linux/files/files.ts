/** Writes that a power cut or a full disk cannot leave half done, nor another user redirect. */
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { messageOf } from '../../../core/index.ts';
import { withTrustedFile, withTrustedFolder, withTrustedTarget } from './trusted-path.ts';

export const PRIVATE = 0o600;

const CAUSES: Record<string, string> = {
  ENOENT: 'it does not exist',
  EACCES: 'permission denied; try as root',
  EPERM: 'permission denied; try as root',
  EISDIR: 'it is a folder',
  ENOTDIR: 'a part of the path is not a folder',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'the file has reached the largest size allowed',
  EROFS: 'the file system is read-only',
};

export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? '';
}

/** The error has the errno's name as its `code`, like Node's own. */
export function errnoError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/** Explains a system error in plain words. */
export function causeOf(error: unknown): string {
  return CAUSES[codeOf(error)] ?? messageOf(error);
}

/** Reads at most `limit` + 1 bytes, so that the caller can tell a file that is too large. */
export function readLimited(path: string, limit: number): Uint8Array {
  return readingFile(path, (descriptor) => {
    const buffer = Buffer.allocUnsafe(limit + 1);
    let length = 0;
    for (let read = -1; read !== 0 && length <= limit; length += read) {
      read = fs.readSync(descriptor, buffer, length, buffer.length - length, null);
    }
    return new Uint8Array(buffer.subarray(0, length));
  });
}

export function readingFile<T>(path: string, read: (descriptor: number) => T): T {
  const descriptor = withTrustedFile(path, (pinned) => fs.openSync(pinned, 'r'));
  return closing(descriptor, read);
}

/** Keeps the file's mode and owner, and any symbolic link to it. */
export function replaceFile(path: string, content: Uint8Array): void {
  writing(path, () =>
    withTrustedTarget(path, (target) => {
      const original = fs.lstatSync(target);
      if (original.isSymbolicLink()) throw new Error('it has just become a symbolic link');
      writeAtomically(target, content, original, (temporary) => fs.renameSync(temporary, target));
    }),
  );
}

/** Makes a file that only its owner can read. Returns false, changing nothing, if one is there. */
export function createFile(path: string, content: Uint8Array): boolean {
  if (fs.existsSync(path)) return false;
  return writing(path, () => {
    makeFolder(dirname(path));
    return withTrustedFolder(path, (pinned) => {
      let isCreated = true;
      writeAtomically(pinned, content, undefined, (temporary) => {
        try {
          // Unlike a rename, a link never replaces.
          fs.linkSync(temporary, pinned);
        } catch (error) {
          if (codeOf(error) !== 'EEXIST') throw error;
          isCreated = false;
        }
      });
      return isCreated;
    });
  });
}

/** Makes the file as `createFile` does, or else replaces it. */
export function writeFile(path: string, content: Uint8Array): void {
  if (!createFile(path, content)) replaceFile(path, content);
}

export function changeMode(path: string, mode: number): void {
  writing(path, () => withTrustedFile(path, (pinned) => fs.chmodSync(pinned, mode)));
}

export function moveFile(from: string, to: string): void {
  withTrustedFolder(from, (source) =>
    withTrustedFolder(to, (target) => {
      fs.renameSync(source, target);
      syncFolderOf(target);
    }),
  );
}

export function removeFile(path: string): void {
  withTrustedFolder(path, (pinned) => {
    fs.rmSync(pinned, { force: true });
    syncFolderOf(pinned);
  });
}

/** Node's own recursive mkdir says "it does not exist" of a read-only or full file system. */
export function makeFolder(path: string): void {
  if (fs.existsSync(path)) return;
  makeFolder(dirname(path));
  try {
    withTrustedFolder(path, (pinned) => fs.mkdirSync(pinned));
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  }
}

function writing<T>(path: string, write: () => T): T {
  try {
    return write();
  } catch (error) {
    throw new Error(`cannot write ${path}: ${causeOf(error)}`, { cause: error });
  }
}

export function syncFolderOf(path: string): void {
  closing(fs.openSync(dirname(path), 'r'), fs.fsyncSync);
}

function writeAtomically(
  path: string,
  content: Uint8Array,
  original: fs.Stats | undefined,
  publish: (temporary: string) => void,
): void {
  const temporary = `${path}.${process.pid}.new`;
  const isRoot = process.getuid?.() === 0;
  removeStaleTemporaries(path);
  try {
    closing(fs.openSync(temporary, 'wx', PRIVATE), (descriptor) => {
      fs.writeFileSync(descriptor, content);
      if (original) fs.fchmodSync(descriptor, original.mode);
      if (original && isRoot) fs.fchownSync(descriptor, original.uid, original.gid);
      fs.fsyncSync(descriptor);
    });
    publish(temporary);
  } finally {
    fs.rmSync(temporary, { force: true });
  }
  syncFolderOf(path);
}

function closing<T>(descriptor: number, use: (descriptor: number) => T): T {
  try {
    return use(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** A writer that was killed leaves its temporary file, which may hold a key and takes up scarce flash. */
function removeStaleTemporaries(path: string): void {
  const prefix = `${basename(path)}.`;
  for (const name of fs.readdirSync(dirname(path)).filter((one) => one.startsWith(prefix))) {
    const writer = /^(\d+)\.new$/.exec(name.slice(prefix.length))?.[1];
    const isDead = writer && (Number(writer) === process.pid || !fs.existsSync(`/proc/${writer}`));
    if (isDead) fs.rmSync(join(dirname(path), name), { force: true });
  }
}
