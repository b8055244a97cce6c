/** The "newc" archive that Linux unpacks as its first file system. */
import { constants } from 'node:fs';
import { PROGRAM, foldersOf, sorted, type File } from '../tree.ts';

export function cpio(files: readonly File[], mtime: number): Buffer {
  const content = Buffer.alloc(0);
  const entries = [
    ...foldersOf(files).map((path) => ({ path, mode: constants.S_IFDIR | PROGRAM, content })),
    ...sorted(files).map((one) => ({ ...one, mode: constants.S_IFREG | one.mode })),
    { path: 'TRAILER!!!', mode: 0, content },
  ];
  return Buffer.concat(entries.flatMap((entry, i) => recordOf(entry, i + 1, mtime)));
}

function recordOf({ path, mode, content }: File, inode: number, mtime: number): Buffer[] {
  const [owner, links, devices, checksum] = [[0, 0], 1, [0, 0, 0, 0], 0] as const;
  const nameBytes = Buffer.byteLength(path) + 1;
  const fields = [
    inode,
    mode,
    ...owner,
    links,
    mtime,
    content.length,
    ...devices,
    nameBytes,
    checksum,
  ];
  const hex = fields.map((field) => field.toString(16).padStart(8, '0')).join('');
  return [Buffer.from(`070701${hex}${path}\0`), content].flatMap((part) => [
    part,
    Buffer.alloc(-part.length & 3),
  ]);
}
