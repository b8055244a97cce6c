/** Gathers the shared libraries that a program needs, without running it. */
import { existsSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { NodeCpu } from '../../targets/builds.ts';
import { parseElf, type Elf } from '../formats/elf.ts';
import { PROGRAM, file, type File } from '../tree.ts';

/** Before 2.34, glibc loaded these by name to look up users and hosts. */
const OLD_GLIBC_MODULES = ['libnss_files.so.2', 'libnss_dns.so.2'];

/** Where Debian keeps a CPU's libraries: as its own, or for cross-compiling. */
export function debianLibraryFolders({ triplet }: NodeCpu, root = '/'): string[] {
  return [`usr/lib/${triplet}`, `lib/${triplet}`, `usr/${triplet}/lib`].map((folder) =>
    join(root, folder),
  );
}

/** The dynamic loader is included. Each is taken from the first folder that has it for this CPU. */
export function librariesOf(program: Elf, cpu: NodeCpu, folders: readonly string[]): File[] {
  const found = new Map<string, File>();

  function gather(name: string, isOptional = false): void {
    if (found.has(name)) return;
    for (const path of folders.map((folder) => join(folder, name)).filter(existsSync)) {
      const library = parseElf(readFileSync(path));
      if (library?.machine !== cpu.machine) continue;
      found.set(name, file(name, library.stripped(), PROGRAM));
      return library.needed.forEach((needed) => gather(basename(needed)));
    }
    if (isOptional) return;
    throw new Error(
      `found no ${name} for ${cpu.name} in ${folders.join(', ')}. On Debian, install ` +
        `${cpu.libraryPackages}; or name its folder with --libraries.`,
    );
  }

  const names = [...(program.interpreter ? [program.interpreter] : []), ...program.needed];
  names.forEach((name) => gather(basename(name)));
  if (found.has('libc.so.6')) OLD_GLIBC_MODULES.forEach((name) => gather(name, true));
  return [...found.values()];
}
