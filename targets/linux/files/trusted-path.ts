/**
 * Lets root work in folders that another user can write, such as state_dir, where any name may be
 * a link that leads root to a file of that user's choosing.
 *
 * The path is walked one name at a time, and each step is held open, so that nothing can be swapped
 * between the check and the use. For lack of openat(), such a "pinned" step is named by its path
 * in /proc/self/fd.
 */
import * as fs from 'node:fs';
import { basename, dirname } from 'node:path';

/** Opens a name without reading it. Node does not export it; all of Weft's CPUs share the value. */
const O_PATH = 0o10000000;
const DESCRIPTORS = '/proc/self/fd';
const MAX_LINKS = 40;
const WRITABLE_BY_OTHERS = 0o022;

export class UntrustedPath extends Error {}

/** Gives `use` a path to the very file or folder that was checked. */
export function withTrustedFile<T>(path: string, use: (pinned: string) => T): T {
  return walking(path, use, (walk) => walk.toFile(path));
}

/** Gives `use` a path to the name in its checked folder. It must not follow a link by that name. */
export function withTrustedFolder<T>(path: string, use: (pinned: string) => T): T {
  return walking(path, use, (walk) => `${walk.toFile(dirname(path))}/${basename(path)}`);
}

/** As `withTrustedFolder`, for the name that the path's links lead to. */
export function withTrustedTarget<T>(path: string, use: (pinned: string) => T): T {
  if (!needsChecking()) return use(fs.realpathSync(path));
  return walking(path, use, (walk) => walk.toTarget(path));
}

/** Whether a user other than root can change what the folder's path leads to, or what it holds. */
export function isExposedFolder(folder: string): boolean {
  for (let path = fs.realpathSync(folder), isAncestor = false; ; path = dirname(path)) {
    const { uid, mode } = fs.statSync(path);
    const isSticky = (mode & 0o1000) !== 0;
    if (uid !== 0 || ((mode & WRITABLE_BY_OTHERS) !== 0 && !(isAncestor && isSticky))) return true;
    if (path === '/') return false;
    isAncestor = true;
  }
}

/** Root, or the user who became root by sudo. */
export function isTrustedUser(uid: number): boolean {
  return uid === 0 || String(uid) === process.env.SUDO_UID;
}

/** A chroot in which packages are installed may lack /proc, and has no other users at work. */
function needsChecking(): boolean {
  return process.geteuid?.() === 0 && fs.existsSync(DESCRIPTORS);
}

function walking<T>(path: string, use: (pinned: string) => T, find: (walk: Walk) => string): T {
  if (!needsChecking() || path === '') return use(path);
  const walk = new Walk();
  try {
    return use(find(walk));
  } catch (error) {
    if (error instanceof Error) {
      error.message = error.message.replace(/'\/proc\/self\/fd\/\d+[^']*'/g, () => `'${path}'`);
    }
    throw error;
  } finally {
    walk.close();
  }
}

interface Step {
  readonly pinned: string;
  readonly stats: fs.Stats;
  /** Its name, within the pinned folder that it was found in. */
  readonly entry: string;
}

class Walk {
  private readonly descriptors: number[] = [];
  private links = 0;

  toFile(path: string): string {
    return this.follow(this.pin('.', 0), path).pinned;
  }

  toTarget(path: string): string {
    const { entry } = this.follow(this.pin('.', 0), path);
    // What /dev/stdout and the like lead to has its name elsewhere.
    return isInProc(dirname(entry)) ? fs.realpathSync(entry) : entry;
  }

  close(): void {
    this.descriptors.forEach((descriptor) => fs.closeSync(descriptor));
  }

  private follow(from: Step, path: string): Step {
    const start = path.startsWith('/') ? this.pin('/', 0) : from;
    const names = path.split('/').filter((name) => name !== '');
    return names.reduce((folder, name) => this.enter(folder, name), start);
  }

  private enter(folder: Step, name: string): Step {
    const entry = `${folder.pinned}/${name}`;
    const step = this.pin(entry, fs.constants.O_NOFOLLOW);
    if (!step.stats.isSymbolicLink()) {
      refusePlanted(folder.stats, step.stats, name);
      return step;
    }
    // The kernel makes these links, and those in /proc/self/fd may lead to what has no path.
    if (isInProc(folder.pinned)) return this.pin(entry, 0);
    if (++this.links > MAX_LINKS) throw new Error('it leads through too many symbolic links');

    const text = fs.readlinkSync(entry);
    // A link is read by its name, and a rename, even there and back, changes its ctime.
    const now = fs.lstatSync(entry);
    if (now.ino !== step.stats.ino || now.ctimeMs !== step.stats.ctimeMs) {
      throw new UntrustedPath(`the symbolic link "${name}" changed while it was read`);
    }
    const { uid } = step.stats;
    return isTrustedUser(uid)
      ? this.follow(folder, text)
      : this.followOwned(folder, text, uid, name);
  }

  /** Another user's link may lead only to what is that user's anyway. */
  private followOwned(folder: Step, text: string, uid: number, name: string): Step {
    try {
      const target = this.follow(folder, text);
      if (target.stats.uid === uid) return target;
    } catch {
      // One that leads nowhere could have root create a file.
    }
    throw new UntrustedPath(
      `"${name}" is a symbolic link that user ${uid} made, which root does not follow; remove it`,
    );
  }

  private pin(entry: string, flags: number): Step {
    const descriptor = fs.openSync(entry, O_PATH | flags);
    this.descriptors.push(descriptor);
    return { pinned: `${DESCRIPTORS}/${descriptor}`, stats: fs.fstatSync(descriptor), entry };
  }
}

function isInProc(path: string): boolean {
  return fs.statSync(path).dev === fs.statSync(DESCRIPTORS).dev;
}

/** A hard link does what a symbolic one does, and a named pipe would keep root waiting for ever. */
function refusePlanted(folder: fs.Stats, file: fs.Stats, name: string): void {
  if (isTrustedUser(folder.uid)) return;
  if (file.isFile() && file.nlink > 1 && file.uid !== folder.uid) {
    throw new UntrustedPath(
      `"${name}" is a hard link in a folder of user ${folder.uid}; remove it`,
    );
  }
  if (file.isFIFO() && !isTrustedUser(file.uid)) {
    throw new UntrustedPath(`"${name}" is a named pipe that user ${file.uid} made; remove it`);
  }
}
