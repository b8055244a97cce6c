/** Builds the static program with every plugin, for the tests and the benchmark: `[CPU [ENTRY]]`. */
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  AARCH64,
  ARMV7,
  ARMV7_WITHOUT_FPU,
  MIPS,
  MIPSEL,
  X86_64,
  type Cpu,
} from '../targets/builds.ts';
import { buildStaticProgram } from './build/quickjs/program.ts';
import { bundleScripts } from './build/quickjs/scripts.ts';
import { replacementsFor } from './firmware/router-bundle.ts';
import { MANIFESTS } from './weft/bundle/plugins.ts';

const CPUS: Readonly<Record<string, Cpu>> = {
  x86_64: X86_64,
  aarch64: AARCH64,
  armv7: ARMV7,
  arm: ARMV7_WITHOUT_FPU,
  mips: MIPS,
  mipsel: MIPSEL,
};

const [name = 'x86_64', entry] = process.argv.slice(2);
if (!Object.hasOwn(CPUS, name)) throw new Error(`the CPUs are ${Object.keys(CPUS).join(', ')}`);
const root = fileURLToPath(new URL('..', import.meta.url));
const replacements = replacementsFor(MANIFESTS.map((manifest) => manifest.name));
const scripts = await bundleScripts({ root, shortensNames: true, replacements }, entry);
const build = { root, cpu: CPUS[name], cc: null, progress: console.error };
const { executable } = await buildStaticProgram(build, scripts);

const folder = join(root, '.cache/static', name);
const path = join(folder, entry ? basename(entry).replace(/\.\w+$/, '') : 'weft');
mkdirSync(folder, { recursive: true });
// A program that is running cannot be written to.
writeFileSync(`${path}.new`, executable, { mode: 0o755 });
renameSync(`${path}.new`, path);
console.log(path);
