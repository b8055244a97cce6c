/** Writes that a power cut or a full disk cannot leave half done, nor another user mislead. */
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { messageOf } from '../../../core/index.ts';
import { withTrustedFile, withTrustedFolder, withTrustedTarget } from './trusted-path.ts';

const PRIVATE = 0o600;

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

/** A system error in words. */
export function causeOf(error: unknown): string {
  return CAUSES[codeOf(error)] ?? messageOf(error);
}

/** Reads at most `limit` + 1 bytes, so that the caller can tell a file that is too large. */
export function readLimited(path: string, limit: number): Uint8Array {
  const descriptor = withTrustedFile(path, (held) => fs.openSync(held, 'r'));
  try {
    const buffer = Buffer.allocUnsafe(limit + 1);
    let length = 0;
    for (let read = -1; read !== 0 && length <= limit; length += read) {
      read = fs.readSync(descriptor, buffer, length, buffer.length - length, null);
    }
    return new Uint8Array(buffer.subarray(0, length));
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Keeps the file's mode and owner, and any symbolic link to it. */
export function replaceFile(path: string, content: Uint8Array): void {
  writing(path, () =>
    withTrustedTarget(path, (target) => {
      const like = fs.lstatSync(target);
      if (like.isSymbolicLink()) throw new Error('it has just become a symbolic link');
      writeBeside(target, content, like, (draft) => fs.renameSync(draft, target));
    }),
  );
}

/** Makes a file that only its owner can read. Returns false, changing nothing, if one is there. */
export function createFile(path: string, content: Uint8Array): boolean {
  if (fs.existsSync(path)) return false;
  return writing(path, () => {
    makeFolder(dirname(path));
    return withTrustedFolder(path, (held) => {
      let isCreated = true;
      writeBeside(held, content, undefined, (draft) => {
        try {
          // Unlike a rename, a link never replaces.
          fs.linkSync(draft, held);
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
  writing(path, () => withTrustedFile(path, (held) => fs.chmodSync(held, mode)));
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
  withTrustedFolder(path, (held) => {
    fs.rmSync(held, { force: true });
    syncFolderOf(held);
  });
}

/** Node's own recursive mkdir says "it does not exist" of a read-only or full file system. */
export function makeFolder(path: string): void {
  if (fs.existsSync(path)) return;
  makeFolder(dirname(path));
  try {
    withTrustedFolder(path, (held) => fs.mkdirSync(held));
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

function syncFolderOf(path: string): void {
  synced(fs.openSync(dirname(path), 'r'), () => {});
}

function writeBeside(
  path: string,
  content: Uint8Array,
  like: fs.Stats | undefined,
  publish: (draft: string) => void,
): void {
  const draft = `${path}.${process.pid}.new`;
  removeDeadDrafts(path);
  try {
    synced(fs.openSync(draft, 'wx', PRIVATE), (descriptor) => {
      fs.writeFileSync(descriptor, content);
      if (like) fs.fchmodSync(descriptor, like.mode);
      if (like && process.getuid?.() === 0) fs.fchownSync(descriptor, like.uid, like.gid);
    });
    publish(draft);
  } finally {
    fs.rmSync(draft, { force: true });
  }
  syncFolderOf(path);
}

function synced(descriptor: number, write: (descriptor: number) => void): void {
  try {
    write(descriptor);
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** A writer that was killed leaves its draft, which may hold a key and takes up scarce flash. */
function removeDeadDrafts(path: string): void {
  const prefix = `${basename(path)}.`;
  for (const name of fs.readdirSync(dirname(path)).filter((one) => one.startsWith(prefix))) {
    const writer = /^(\d+)\.new$/.exec(name.slice(prefix.length))?.[1];
    const isDead = writer && (Number(writer) === process.pid || !fs.existsSync(`/proc/${writer}`));
    if (isDead) fs.rmSync(join(dirname(path), name), { force: true });
  }
}
