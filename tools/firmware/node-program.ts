/** Weft for Node: the bundle, the addon, and any private Node. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isFor, parseElf } from '../../firmware/formats/elf.ts';
import { inScratchFolder } from '../../firmware/programs.ts';
import { runtimeOf } from '../../firmware/runtime/runtime.ts';
import { file, under } from '../../firmware/tree.ts';
import type { NodeCpu } from '../../targets/builds.ts';
import { addonSources, compileAddon } from '../build/addon.ts';
import { addonFileFor } from '../weft/bundle/layout.ts';
import type { BuildOptions, MadeProgram } from './build-options.ts';
import type { FirmwareManifest } from './manifest.ts';
import { routerBundle } from './router-bundle.ts';

export async function nodeProgram(
  root: string,
  cpu: NodeCpu,
  { arch, cc, node, libraries }: BuildOptions,
  manifest: FirmwareManifest,
): Promise<MadeProgram> {
  const addon = addonFor(root, cpu, cc);
  const runtime = node === null ? undefined : runtimeOf(node, cpu, arch, libraries);
  const names = manifest.plugins.map(({ name }) => name);
  const { files, plugins, parts } = await routerBundle(root, names, manifest.sandbox);
  return {
    program: {
      runtimeName: 'node',
      compiled: file(`lib/weft/${addonFileFor(cpu.name)}`, addon),
      portable: under('lib/weft', files),
      sources: () => addonSources(root),
      runtime,
    },
    sizes: { plugins, parts: [...parts, { name: 'addon', bytes: addon.length }] },
  };
}

function addonFor(root: string, cpu: NodeCpu, cc: string | null): Buffer {
  const usual = process.arch === cpu.name ? 'cc' : `${cpu.triplet}-gcc`;
  const compiler = cc?.trim() || process.env.CC?.trim() || usual;
  const remedy = `on Debian, install ${cpu.compilerPackages}; or name a compiler with --cc`;
  const bytes = inScratchFolder((scratch) => {
    compileAddon({ root, compiler, remedy }, join(scratch, 'addon'));
    return readFileSync(join(scratch, 'addon'));
  });
  if (!isFor(parseElf(bytes), cpu)) {
    throw new Error(`"${compiler}" does not compile for ${cpu.name}; unset CC, and ${remedy}`);
  }
  return bytes;
}
