/** Compiles the native addon. */
import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { file, readTree, type File } from '../../firmware/tree.ts';

export const SOURCE_FOLDER = 'targets/native';
/** These folders are for the static program. */
const NOT_FOR_NODE = /^(quickjs|bytecode)\//;

const COMPILE_FLAGS = ['-std=gnu11', '-O2', '-Wall', '-Wextra', '-fvisibility=hidden'];
/** Nothing unwinds through the addon, and routers have little flash. */
const SIZE_FLAGS = ['-fno-asynchronous-unwind-tables', '-fno-unwind-tables'];
const DEFINES = ['-D_GNU_SOURCE', '-DNAPI_VERSION=8'];
/** The addon names no library and no symbol of one libc, so it loads under glibc and musl alike. */
const NO_LIBC_FLAGS = ['-nostdlib', '-fno-stack-protector', '-U_FORTIFY_SOURCE'];
/** Binding at once makes a missing symbol an error on loading, instead of a crash later. */
const LINK_FLAGS = ['-shared', '-fPIC', '-s', '-Wl,-z,now', '-Wl,-z,relro', '-Wl,-z,noexecstack'];

const ADDON_FLAGS = [...COMPILE_FLAGS, ...SIZE_FLAGS, ...DEFINES, ...NO_LIBC_FLAGS, ...LINK_FLAGS];

interface Compiling {
  /** Weft's sources. */
  readonly root: string;
  /** It may hold arguments. */
  readonly compiler: string;
  /** What to install if the compiler is missing. */
  readonly remedy: string;
}

/** For this machine, with CC if that is set. A warning is an error here. */
export function buildAddon(root: string, outFile: string): void {
  const compiler = `${process.env.CC?.trim() || 'cc'} -Werror`;
  compileAddon({ root, compiler, remedy: 'install gcc or clang, or set CC to one' }, outFile);
}

export function compileAddon({ root, compiler, remedy }: Compiling, outFile: string): void {
  const [program, ...args] = compiler.trim().split(/\s+/);
  const sources = nodeSources(root)
    .filter(({ path }) => path.endsWith('.c'))
    .map(({ path }) => join(root, SOURCE_FOLDER, path));
  // Some ARM chips cannot divide; libgcc does it for them, and is linked in.
  const inputs = ['-I', headerFolder(root), ...sources, '-lgcc'];

  mkdirSync(dirname(outFile), { recursive: true });
  try {
    execFileSync(program, [...args, ...ADDON_FLAGS, '-o', outFile, ...inputs], { stdio: 'pipe' });
  } catch (cause) {
    const { code, stderr } = cause as NodeJS.ErrnoException & { stderr?: Buffer };
    const problem = code ? 'was not found' : `failed:\n${String(stderr).trim()}\n`;
    throw new Error(`the C compiler "${program}" ${problem}; ${remedy}`, { cause });
  }
}

/** With Node-API's headers and a Makefile, so that they compile anywhere. */
export function addonSources(root: string): File[] {
  const headers = readTree(headerFolder(root)).filter(({ path }) => /^\w+\.h$/.test(path));
  const sources = nodeSources(root);
  const compiled = sources.map(({ path }) => path).filter((path) => path.endsWith('.c'));
  const command = `$(CC) $(CFLAGS) ${ADDON_FLAGS.join(' ')} -I. -o $@ $^ -lgcc`;
  const makefile = file('Makefile', `$(OUT): ${compiled.join(' ')}\n\t${command}\n`);
  return [makefile, ...sources, ...headers];
}

function nodeSources(root: string): File[] {
  return readTree(join(root, SOURCE_FOLDER)).filter(({ path }) => !NOT_FOR_NODE.test(path));
}

function headerFolder(root: string): string {
  const require = createRequire(join(root, 'package.json'));
  return (require('node-api-headers') as { include_dir: string }).include_dir;
}
