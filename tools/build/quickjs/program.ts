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
import { ENGINE, sodiumGroups, weftGroup, type Folders } from './recipe.ts';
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
  const libraries = await compileLibraries(compiler, build);
  const { own, tool } = await compileOwn(
    compiler,
    build,
    libraries.slice(0, ENGINE.sources.length),
  );

  const scratch = mkdtempSync(join(tmpdir(), 'weft-build-'));
  try {
    const [source, program] = ['bytecode.c', 'weft'].map((name) => join(scratch, name));
    const bytecode = modulesSource(scripts, tool, cpu);
    writeFileSync(source, bytecode);
    await compiler.link([source, ...own, ...libraries], program);
    const licences = [...licencesIn(root, folders), ...compiler.licences];
    return { executable: loadedPartOf(readFileSync(program)), bytecode, folders, licences };
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** Gives the objects, of which the engine's come first. */
async function compileLibraries(
  compiler: Compiler,
  { cpu, progress }: StaticBuild,
): Promise<string[]> {
  const groups = [ENGINE, ...sodiumGroups(cpu)];
  const name = `libraries-${cpu.name}-${await compiler.fingerprint(groups)}`;
  const folder = await cached(name, (draft) => {
    progress(`Compiling libraries for ${cpu.name}`);
    return compiler.compile(groups, draft);
  });
  return objectsOf(groups, folder);
}

/** Gives the objects of Weft's C, and the tool that compiles bytecode. */
async function compileOwn(
  compiler: Compiler,
  build: StaticBuild,
  engine: readonly string[],
): Promise<{ own: string[]; tool: string }> {
  const { root, cpu, progress } = build;
  const [sources, group] = [join(root, SOURCE_FOLDER), weftGroup(root, cpu)];
  const name = `native-${cpu.name}-${await compiler.fingerprint([ENGINE, group])}-${revisionOf(sources)}`;
  const folder = await cached(name, async (draft) => {
    progress(`Compiling weft for ${cpu.name}`);
    await compiler.link([join(sources, 'bytecode/compile.c'), ...engine], join(draft, 'compile'));
    checkCpu(readFileSync(join(draft, 'compile')), build);
    await compiler.compile([group], draft);
  });
  return { own: objectsOf([group], folder), tool: join(folder, 'compile') };
}

/** The linker leaves a table of procedures in a MIPS program, which only debuggers read. */
function loadedPartOf(program: Buffer): Buffer {
  return parseElf(program)?.stripped() ?? program;
}

function revisionOf(folder: string): string {
  const hash = createHash('sha256');
  for (const { path, content } of readTree(folder)) hash.update(`${path}\0`).update(content);
  return hash.digest('hex').slice(0, 16);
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
