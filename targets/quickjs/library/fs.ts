import { native } from '../runtime/native.ts';
import { ERRNO, checked } from '../runtime/system-error.ts';
import { Buffer, type Encoding } from './buffer.ts';
import { Stats } from './stats.ts';

export const constants = native.constants.files;
const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_TRUNC, F_OK } = constants;

const FLAGS = { r: O_RDONLY, w: O_WRONLY | O_CREAT | O_TRUNC, wx: O_WRONLY | O_CREAT | O_EXCL };
const CHUNK_BYTES = 8192;

export function openSync(path: string, flags: number | keyof typeof FLAGS, mode = 0o666): number {
  const bits = typeof flags === 'number' ? flags : FLAGS[flags];
  return checked(native.open(path, bits, mode), 'open', path);
}

export function closeSync(fd: number): void {
  checked(native.close(fd), 'close');
}

export function readSync(
  fd: number,
  into: Uint8Array,
  offset = 0,
  length = into.length,
  position: number | null = null,
): number {
  const room = into.subarray(offset, offset + length);
  return checked(
    position === null ? native.read(fd, room) : native.pread(fd, room, position),
    'read',
  );
}

export function writeSync(fd: number, data: string | Uint8Array): number {
  return checked(native.write(fd, bytesOf(data)), 'write');
}

export function readFileSync(file: string | number, encoding?: Encoding): Buffer | string {
  const chunks: Uint8Array[] = [];
  withDescriptor(file, 'r', (fd) => {
    const chunk = new Uint8Array(CHUNK_BYTES);
    for (let length; (length = readSync(fd, chunk)) > 0;) chunks.push(chunk.slice(0, length));
  });
  const content = Buffer.concat(chunks);
  return encoding ? content.toString(encoding) : content;
}

export function writeFileSync(file: string | number, data: string | Uint8Array): void {
  withDescriptor(file, 'w', (fd) => {
    for (let rest = bytesOf(data); rest.length > 0;) rest = rest.subarray(writeSync(fd, rest));
  });
}

function bytesOf(data: string | Uint8Array): Uint8Array {
  return typeof data === 'string' ? Buffer.from(data) : data;
}

function withDescriptor(file: string | number, flags: 'r' | 'w', use: (fd: number) => void): void {
  if (typeof file === 'number') return use(file);
  const fd = openSync(file, flags);
  try {
    use(fd);
  } finally {
    closeSync(fd);
  }
}

export function fstatSync(fd: number): Stats {
  checked(native.fstat(fd, Stats.fields), 'fstat');
  return new Stats();
}

interface StatOptions {
  readonly throwIfNoEntry?: boolean;
}

export function statSync(path: string, options?: StatOptions): Stats | undefined {
  return statPath(path, 'stat', options);
}

export function lstatSync(path: string, options?: StatOptions): Stats | undefined {
  return statPath(path, 'lstat', options);
}

function statPath(path: string, call: 'stat' | 'lstat', options?: StatOptions): Stats | undefined {
  const result = native.stat(path, call === 'stat', Stats.fields);
  const isMissing = result === -ERRNO.ENOENT || result === -ERRNO.ENOTDIR;
  if (isMissing && options?.throwIfNoEntry === false) return undefined;
  checked(result, call, path);
  return new Stats();
}

export function existsSync(path: string): boolean {
  return !path.includes('\0') && native.access(path, F_OK) === 0;
}

export function readdirSync(path: string): string[] {
  const names = checked<string[]>(native.readdir(path), 'scandir', path);
  return names.filter((name) => name !== '.' && name !== '..').sort();
}

export function readlinkSync(path: string): string {
  return checked<string>(native.readlink(path), 'readlink', path);
}

export function realpathSync(path: string): string {
  return checked<string>(native.realpath(path), 'realpath', path);
}

export function mkdtempSync(prefix: string): string {
  const suffix = Buffer.alloc(6);
  native.randomFill(suffix);
  const path = prefix + suffix.toString('hex');
  checked(native.mkdir(path, 0o700), 'mkdtemp', path);
  return path;
}

export function rmSync(path: string, { force = false, recursive = false } = {}): void {
  const stats = lstatSync(path, { throwIfNoEntry: !force });
  if (!stats) return;
  const isFolder = recursive && stats.isDirectory();
  if (isFolder) {
    readdirSync(path).forEach((name) => rmSync(`${path}/${name}`, { force, recursive }));
  }
  const result = native.remove(path, isFolder);
  if (!force || result !== -ERRNO.ENOENT) checked(result, 'unlink', path);
}

export function mkdirSync(path: string): void {
  checked(native.mkdir(path, 0o777), 'mkdir', path);
}

export function accessSync(path: string, mode: number): void {
  checked(native.access(path, mode), 'access', path);
}

export function linkSync(from: string, to: string): void {
  checked(native.link(from, to), 'link', from);
}

export function symlinkSync(target: string, path: string): void {
  checked(native.symlink(target, path), 'symlink', path);
}

export function renameSync(from: string, to: string): void {
  checked(native.rename(from, to), 'rename', from);
}

export function chmodSync(path: string, mode: number): void {
  checked(native.chmod(path, mode), 'chmod', path);
}

export function chownSync(path: string, uid: number, gid: number): void {
  checked(native.chown(path, uid | 0, gid | 0), 'chown', path);
}

export function fchmodSync(fd: number, mode: number): void {
  checked(native.fchmod(fd, mode), 'fchmod');
}

export function fchownSync(fd: number, uid: number, gid: number): void {
  checked(native.fchown(fd, uid | 0, gid | 0), 'fchown');
}

export function ftruncateSync(fd: number, length: number): void {
  checked(native.ftruncate(fd, length), 'ftruncate');
}

export function fsyncSync(fd: number): void {
  checked(native.fsync(fd), 'fsync');
}
