/** The C compiler for the static program: Zig's, unless the user names another. */
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { UsageError } from '../../../core/index.ts';
import { codeOf } from '../../../targets/linux/files/files.ts';
import type { Cpu } from '../../../targets/builds.ts';
import { cacheFolder } from './cache.ts';
import {
  COMPILE_FLAGS,
  LIBRARIES,
  LINK_FLAGS,
  includeFlags,
  type Folders,
  type Group,
} from './recipe.ts';
import { ZIG, licenceOf, obtain } from './supplies.ts';

export class Compiler {
  private constructor(
    private readonly command: readonly string[],
    private readonly folders: Folders,
    /** Of the libraries that it links in, where they are known. */
    readonly licences: readonly string[],
  ) {}

  /** `given` may hold arguments. */
  static named(given: string, folders: Folders): Compiler {
    return new Compiler(given.trim().split(/\s+/), folders, []);
  }

  static async zig(
    cpu: Cpu,
    folders: Folders,
    progress: (message: string) => void,
  ): Promise<Compiler> {
    if (process.platform !== 'linux' || process.arch !== 'x64') {
      throw new UsageError(
        'the compiler that Weft fetches runs on x86-64 Linux; name one with --cc',
      );
    }
    const zig = await obtain(ZIG, progress);
    const licences = [
      licenceOf('musl', join(zig, 'lib/libc/musl/COPYRIGHT')),
      licenceOf("Zig's runtime", join(zig, 'LICENSE')),
    ];
    return new Compiler([join(zig, 'zig'), 'cc', ...cpu.zigFlags], folders, licences);
  }

  /** Changes whenever the objects of these groups would. */
  async fingerprint(groups: readonly Group[]): Promise<string> {
    const inputs = [this.command, await this.run(['--version']), COMPILE_FLAGS, groups];
    const libraries = [this.folders.quickjs, this.folders.libsodium];
    return createHash('sha256')
      .update(JSON.stringify([inputs, libraries]))
      .digest('hex')
      .slice(0, 16);
  }

  /** Writes an object for each source, under the name that `objectsOf` gives. */
  async compile(groups: readonly Group[], out: string): Promise<void> {
    const shared = [...COMPILE_FLAGS, ...includeFlags(this.folders)];
    const jobs = groups.flatMap((group) => {
      const objects = objectsOf([group], out);
      const paths = group.sources.map((source) => join(this.folders[group.folder], source));
      return paths.map((path, i) => [...shared, ...group.flags, '-c', path, '-o', objects[i]]);
    });
    const work = async (): Promise<void> => {
      for (let job = jobs.shift(); job; job = jobs.shift()) await this.run(job);
    };
    const outcomes = await Promise.allSettled(Array.from({ length: availableParallelism() }, work));
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  /** The inputs are objects and C files. */
  async link(inputs: readonly string[], out: string): Promise<void> {
    const flags = [...COMPILE_FLAGS, ...includeFlags(this.folders), '-Os', ...LINK_FLAGS];
    await this.run([...flags, '-o', out, ...inputs, ...LIBRARIES]);
  }

  private run(args: readonly string[]): Promise<string> {
    const [program, ...own] = this.command;
    const zigCache = join(cacheFolder(), 'zig-cache');
    const env = { ...process.env, ZIG_GLOBAL_CACHE_DIR: zigCache, ZIG_LOCAL_CACHE_DIR: zigCache };
    return new Promise((resolve, reject) => {
      execFile(program, [...own, ...args], { env }, (error, stdout, stderr) => {
        const problem = codeOf(error) === 'ENOENT' ? 'was not found' : `failed:\n${stderr.trim()}`;
        if (error) reject(new Error(`the C compiler "${program}" ${problem}`));
        else resolve(stdout);
      });
    });
  }
}

export function objectsOf(groups: readonly Group[], out: string): string[] {
  return groups.flatMap(({ folder, sources }) =>
    sources.map((source) => join(out, `${folder}-${source.replaceAll('/', '-')}.o`)),
  );
}
