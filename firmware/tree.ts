/** Files in memory, as they will lie on a device. */
import { chmodSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';

export const PROGRAM = 0o755;
export const PLAIN = 0o644;
export const PRIVATE = 0o600;

export interface File {
  /** From the root, with no leading slash. */
  readonly path: string;
  readonly mode: number;
  readonly content: Buffer;
}

/** By default a script may be run. The mode on the build machine does not count. */
export function file(path: string, data: Uint8Array | string, mode?: number): File {
  const content = Buffer.isBuffer(data) ? data : Buffer.from(data);
  const isScript = content.subarray(0, 2).toString() === '#!';
  return { path, content, mode: mode ?? (isScript ? PROGRAM : PLAIN) };
}

export function under(folder: string, files: readonly File[]): File[] {
  return files.map((one) => ({ ...one, path: posix.join(folder, one.path) }));
}

/** In the order of their bytes, whatever the locale. */
export function sorted<T extends { readonly path: string }>(entries: readonly T[]): T[] {
  return [...entries].sort((a, b) => Buffer.compare(Buffer.from(a.path), Buffer.from(b.path)));
}

/** Every folder above the files, parents first. The root is not among them. */
export function foldersOf(files: readonly File[]): string[] {
  const above = (path: string): string[] => {
    const parent = posix.dirname(path);
    return parent === '.' ? [] : [parent, ...above(parent)];
  };
  return [...new Set(files.flatMap(({ path }) => above(path)))].sort();
}

export function sizeOf(files: readonly File[]): number {
  return files.reduce((sum, { content }) => sum + content.length, 0);
}

export function readTree(folder: string): File[] {
  const entries = readdirSync(folder, { withFileTypes: true }).flatMap((entry) =>
    entry.isDirectory()
      ? under(entry.name, readTree(join(folder, entry.name)))
      : [file(entry.name, readFileSync(join(folder, entry.name)))],
  );
  return sorted(entries);
}

/** The modes do not depend on the umask. */
export function writeTree(folder: string, files: readonly File[]): void {
  for (const path of ['.', ...foldersOf(files)]) {
    mkdirSync(join(folder, path), { recursive: true });
    chmodSync(join(folder, path), PROGRAM);
  }
  for (const { path, mode, content } of files) {
    writeFileSync(join(folder, path), content, { mode });
    chmodSync(join(folder, path), mode);
  }
}
