/** Archives that are the same at every build. */
import { gzipSync, type ZlibOptions } from 'node:zlib';
import { Header } from 'tar/header';
import { PROGRAM, foldersOf, sorted, type File } from '../tree.ts';

const BLOCK_BYTES = 512;
const LARGE_BYTES = 4 << 20;

/** The best compression takes too long for a whole Node, and gains little. */
export function compressionFor({ length }: Buffer): ZlibOptions {
  return { level: length < LARGE_BYTES ? 9 : 5 };
}

export function gzip(bytes: Buffer): Buffer {
  return gzipSync(bytes, compressionFor(bytes));
}

/** Plain ustar with an entry for each folder: opkg extracts nothing from anything else. */
export function tar(files: readonly File[], mtime: number, prefix = './'): Buffer {
  const folders = ['', ...foldersOf(files).map((path) => `${path}/`)];
  const entries = folders.map((path) => ({ path, mode: PROGRAM, content: Buffer.alloc(0) }));
  const blocks = sorted([...entries, ...files]).flatMap((entry) => [
    headerOf({ ...entry, path: prefix + entry.path }, mtime),
    entry.content,
    Buffer.alloc(-entry.content.length & (BLOCK_BYTES - 1)),
  ]);
  return Buffer.concat([...blocks, Buffer.alloc(2 * BLOCK_BYTES)]);
}

function headerOf({ path, mode, content }: File, mtime: number): Buffer {
  const block = Buffer.alloc(BLOCK_BYTES);
  const needsPax = new Header({
    path,
    mode,
    type: path.endsWith('/') ? 'Directory' : 'File',
    size: content.length,
    mtime: new Date(mtime * 1000),
    uid: 0,
    gid: 0,
    uname: 'root',
    gname: 'root',
  }).encode(block);
  if (needsPax) throw new Error(`${path} is too long a name for a package, or is not ASCII`);
  return block;
}
