/** The files of Debian's packages, installed on this machine or unpacked into folders. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { X86_64 } from '../../targets/builds.ts';
import { parseElf } from '../formats/elf.ts';
import { debianLibraryFolders, librariesOf } from '../runtime/libraries.ts';
import { PROGRAM, file, under, type File } from '../tree.ts';

export class Debian {
  readonly roots: readonly string[];

  constructor(unpacked: readonly string[]) {
    this.roots = [...unpacked, '/'];
  }

  /** Finds the path in the first root that has it, with or without /usr before it. */
  locate(path: string, debianPackage: string): string {
    const found = this.roots
      .flatMap((root) => [join(root, path), join(root, 'usr', path)])
      .find(existsSync);
    if (found) return found;
    throw new Error(
      `found no /${path}; install ${debianPackage}, or unpack it in a folder given with --debian`,
    );
  }

  read(path: string, debianPackage: string): Buffer {
    return readFileSync(this.locate(path, debianPackage));
  }

  /** A program under /usr, with its loader and libraries. */
  program(path: string, debianPackage: string): File[] {
    const bytes = this.read(path, debianPackage);
    const elf = parseElf(bytes);
    if (elf?.machine !== X86_64.machine) throw new Error(`/${path} is not a program for x86-64`);
    const folders = this.roots.flatMap((root) => debianLibraryFolders(X86_64, root));
    const libraries = librariesOf(elf, X86_64, folders);
    const loader = libraries.filter((library) => elf.interpreter?.endsWith(`/${library.path}`));
    return [
      file(`usr/${path}`, bytes, PROGRAM),
      ...under('lib', libraries),
      ...loader.map((one) => ({ ...one, path: elf.interpreter!.slice(1) })),
    ];
  }
}
