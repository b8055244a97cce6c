/** Builds the static program: QuickJS, libsodium, Weft's C and its bytecode. */
import { createHash } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { elfHeader, parseElf } from '../../../firmware/formats/elf.ts';
import { readTree } from '../../../firmware/tree.ts';
import type { Cpu } from '../../../targets/builds.ts';
import { SOURCE_FOLDER } from '../addon.ts';
import type { Compiled } from '../bundle.ts';
import { cached } from './cache.ts';
import { Compiler, objectsOf } from './compiler.ts';
import { modulesSource } from './modules.ts';
import { ENGINE, sodiumGroups, weftGroup, type Folders, type Group } from './recipe.ts';
import { LIBSODIUM, QUICKJS, licenceOf, obtain } from './supplies.ts';

export interface StaticBuild {
  /** Weft's sources. */
  readonly root: string;
  readonly cpu: Cpu;
  /** The user's own compiler, with any arguments. */
  readonly cc: string | null;
  progress(this: void, message: string): void;
}

export interface StaticProgram {
  readonly executable: Buffer;
  /** The C file that holds the bytecode. */
  readonly bytecode: string;
  /** Where the C sources lie. */
  readonly folders: Folders;
  readonly licences: readonly string[];
}

export async function buildStaticProgram(
  build: StaticBuild,
  scripts: Compiled,
): Promise<StaticProgram> {
  const { root, cpu, cc, progress } = build;
  const folders = {
    quickjs: await obtain(QUICKJS, progress),
    libsodium: await obtain(LIBSODIUM, progress),
    weft: join(root, SOURCE_FOLDER),
  };
  const compiler = cc ? Compiler.named(cc, folders) : await Compiler.zig(cpu, folders, progress);
  const objectsFor = async (what: string, groups: Group[], revision = ''): Promise<string[]> => {
    const name = `${what}-${cpu.name}-${await compiler.fingerprint(groups)}${revision}`;
    const folder = await cached(name, (draft) => {
      progress(`Compiling ${what} for ${cpu.name}`);
      return compiler.compile(groups, draft);
    });
    return objectsOf(groups, folder);
  };
  const libraries = await objectsFor('libraries', [ENGINE, ...sodiumGroups(cpu)]);
  const own = await objectsFor('weft', [weftGroup(root, cpu)], revisionOf(folders.weft));

  const scratch = mkdtempSync(join(tmpdir(), 'weft-build-'));
  try {
    const [tool, source, program] = ['compile', 'bytecode.c', 'weft'].map((name) =>
      join(scratch, name),
    );
    const engine = libraries.slice(0, ENGINE.sources.length);
    await compiler.link([join(folders.weft, 'bytecode/compile.c'), ...engine], tool);
    checkCpu(readFileSync(tool), build);
    const bytecode = modulesSource(scripts, tool, cpu);
    writeFileSync(source, bytecode);
    await compiler.link([source, ...own, ...libraries], program);
    const licences = [...licencesIn(root, folders), ...compiler.licences];
    return { executable: loadedPartOf(readFileSync(program)), bytecode, folders, licences };
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** The linker leaves a table of procedures in a MIPS program, which only debuggers read. */
function loadedPartOf(program: Buffer): Buffer {
  return parseElf(program)?.stripped() ?? program;
}

function revisionOf(folder: string): string {
  const hash = createHash('sha256');
  for (const { path, content } of readTree(folder)) hash.update(`${path}\0`).update(content);
  return `-${hash.digest('hex').slice(0, 16)}`;
}

function checkCpu(program: Buffer, { cpu, cc }: StaticBuild): void {
  const header = elfHeader(program);
  if (header?.machine === cpu.machine && header.isBigEndian === cpu.isBigEndian) return;
  throw new Error(`"${cc}" does not compile for ${cpu.name}`);
}

function licencesIn(root: string, { quickjs }: Folders): string[] {
  return [
    licenceOf('quickjs-ng', join(quickjs, 'LICENSE')),
    // The npm package leaves this file out.
    licenceOf('libsodium', join(root, 'tools/build/quickjs/libsodium-licence.txt')),
  ];
}
