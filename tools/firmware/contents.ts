/** Bundles and compiles what every package and image holds. */
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { UsageError, VERSION, types } from '../../core/index.ts';
import { parseElf } from '../../firmware/formats/elf.ts';
import type { Contents } from '../../firmware/packages/contents.ts';
import { inScratchFolder } from '../../firmware/programs.ts';
import { runtimeOf } from '../../firmware/runtime/runtime.ts';
import { file, type File } from '../../firmware/tree.ts';
import type { BuildTarget, NodeCpu } from '../../targets/builds.ts';
import { compileAddon } from '../build/addon.ts';
import { manPage } from '../build/man-page.ts';
import { COMPLETION_SCRIPT } from '../weft/console/completion.ts';
import { addonFileFor, installFolder } from '../weft/bundle/layout.ts';
import type { FirmwareManifest } from './manifest.ts';
import { routerBundle, type Part } from './router-bundle.ts';
import { PLUGIN_COMMANDS } from '../build/plugin-commands.ts';
import { routerCommands } from '../weft/command-list.ts';

/** 2026-01-01. A router with no clock takes its date from its newest file, so this is not 0. */
const DEFAULT_MTIME = 1_767_225_600;

export interface BuildOptions {
  readonly target: BuildTarget;
  readonly arch: string;
  readonly release: number;
  readonly cc: string | null;
  readonly node: string | null;
  readonly libraries: readonly string[];
}

export interface Sizes {
  plugins: Part[];
  parts: Part[];
}

export function sourceRoot(): string {
  const root = dirname(installFolder());
  if (existsSync(join(root, 'firmware/files'))) return root;
  throw new Error(`Weft's sources are not in ${root}; build from a checkout, or the npm package`);
}

export async function makeContents(
  { target, arch, release, cc, node, libraries }: BuildOptions,
  manifest: FirmwareManifest,
): Promise<{ contents: Contents; sizes: Sizes }> {
  const root = sourceRoot();
  const mtime = buildTime();
  const addon = addonFor(root, target.cpu, cc);
  const runtime = node === null ? undefined : runtimeOf(node, target.cpu, arch, libraries);
  const names = manifest.plugins.map(({ name }) => name);
  const { files, plugins, parts } = await routerBundle(root, names, manifest.sandbox);
  const contents = {
    version: VERSION,
    release,
    arch,
    mtime,
    templates: join(root, 'firmware/files'),
    plugins: names,
    program: files,
    addon,
    runtime,
    config: manifest.config,
    manPage: manPage(routerCommands(manifest.plugins, PLUGIN_COMMANDS), manifest.plugins),
    completion: `${COMPLETION_SCRIPT}\n`,
  };
  return {
    contents,
    sizes: { plugins, parts: [...parts, { name: 'addon', bytes: addon.content.length }] },
  };
}

function buildTime(): number {
  const given = process.env.SOURCE_DATE_EPOCH;
  try {
    return given ? types.integer(0, 2 ** 32 - 1).parse(given) : DEFAULT_MTIME;
  } catch {
    throw new UsageError('SOURCE_DATE_EPOCH must be a number of seconds since 1970');
  }
}

function addonFor(root: string, cpu: NodeCpu, cc: string | null): File {
  const usual = process.arch === cpu.name ? 'cc' : `${cpu.triplet}-gcc`;
  const compiler = cc?.trim() || process.env.CC?.trim() || usual;
  const remedy = `on Debian, install ${cpu.compilerPackages}; or name a compiler with --cc`;
  const bytes = inScratchFolder((scratch) => {
    compileAddon({ root, compiler, remedy }, join(scratch, 'addon'));
    return readFileSync(join(scratch, 'addon'));
  });
  if (parseElf(bytes)?.machine !== cpu.machine) {
    throw new Error(`"${compiler}" does not compile for ${cpu.name}; unset CC, and ${remedy}`);
  }
  return file(addonFileFor(cpu.name), bytes);
}
