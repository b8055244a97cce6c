/**
 * The list of revoked keys, beside the private key: that folder outlasts a reboot and a sysupgrade,
 * which state_dir on OpenWrt does not. The file is opened before the daemon gives up root and stays
 * open, so the daemon's user needs no rights in the folder.
 */
import * as fs from 'node:fs';
import { MAX_STORED_BYTES, NO_BYTES, type RevocationLog } from '../../../core/index.ts';
import { PRIVATE, causeOf, codeOf, readingFile, syncFolderOf } from './files.ts';
import { withTrustedFolder } from './trusted-path.ts';

const { O_APPEND, O_CREAT, O_NOFOLLOW, O_RDWR } = fs.constants;
/** Leaves room for the owner's comments. */
const MAX_FILE_BYTES = 2 * MAX_STORED_BYTES;

export function listBesideKey(keyFile: string): string {
  return `${keyFile}.revoked`;
}

export class RevocationFile implements RevocationLog {
  readonly name: string;
  private descriptor?: number;
  /** The last content read. It is used once the daemon's user may no longer open the file. */
  private content?: Uint8Array;

  constructor(private readonly keyFile: string) {
    this.name = listBesideKey(keyFile);
    try {
      this.open();
    } catch {
      // A read-only folder is no fault until there is a revocation to store. `append` then says why.
    }
    this.read();
  }

  read(): Uint8Array {
    try {
      return (this.content = this.isCurrent(this.descriptor)
        ? readAll(this.descriptor)
        : this.readByName());
    } catch (error) {
      if (this.content && this.descriptor === undefined && codeOf(error) === 'EACCES') {
        return this.content;
      }
      throw new Error(`cannot read the revoked keys in ${this.name}: ${causeOf(error)}`, {
        cause: error,
      });
    }
  }

  append(lines: Uint8Array): void {
    try {
      const descriptor = this.isCurrent(this.descriptor) ? this.descriptor : this.open();
      const { size } = fs.fstatSync(descriptor);
      try {
        fs.writeFileSync(descriptor, lines);
        fs.fsyncSync(descriptor);
      } catch (error) {
        fs.ftruncateSync(descriptor, size);
        throw error;
      }
    } catch (error) {
      throw new Error(`cannot write ${this.name}: ${causeOf(error)}`, { cause: error });
    }
  }

  private readByName(): Uint8Array {
    if (!fs.statSync(this.name, { throwIfNoEntry: false })?.size) return NO_BYTES;
    return readingFile(this.name, readAll);
  }

  /** An editor may have put a new file in the place of the one that is open. */
  private isCurrent(descriptor: number | undefined): descriptor is number {
    if (descriptor === undefined) return false;
    const opened = fs.fstatSync(descriptor);
    try {
      return fs.statSync(this.name).ino === opened.ino;
    } catch (error) {
      // The folder may be closed to the daemon's user.
      return codeOf(error) !== 'ENOENT' && opened.nlink > 0;
    }
  }

  private open(): number {
    const isNew = !fs.existsSync(this.name);
    const flags = O_RDWR | O_APPEND | O_CREAT | O_NOFOLLOW;
    const descriptor = withTrustedFolder(this.name, (pinned) =>
      fs.openSync(pinned, flags, PRIVATE),
    );
    try {
      const stats = fs.fstatSync(descriptor);
      // Root must not be led to write into some other file.
      if (!stats.isFile() || stats.nlink !== 1) throw new Error('it is not a plain file');
      if (isNew) this.finishCreating(descriptor);
    } catch (error) {
      fs.closeSync(descriptor);
      throw error;
    }
    if (this.descriptor !== undefined) fs.closeSync(this.descriptor);
    return (this.descriptor = descriptor);
  }

  /** Whoever owns the key may later run the daemon without root. */
  private finishCreating(descriptor: number): void {
    const { uid, gid } = fs.statSync(this.keyFile);
    if (process.getuid?.() === 0 && uid !== 0) fs.fchownSync(descriptor, uid, gid);
    syncFolderOf(this.name);
  }
}

function readAll(descriptor: number): Uint8Array {
  const { size } = fs.fstatSync(descriptor);
  if (size > MAX_FILE_BYTES) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
  const bytes = new Uint8Array(size);
  return bytes.subarray(0, fs.readSync(descriptor, bytes, 0, size, 0));
}
