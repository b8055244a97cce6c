/** Weft on QuickJS: one static program. */
import { PROGRAM, file, under } from '../../firmware/tree.ts';
import { licencesFile } from '../build/bundle.ts';
import { buildStaticProgram } from '../build/quickjs/program.ts';
import { bundleScripts } from '../build/quickjs/scripts.ts';
import { DRIVERS } from '../weft/bundle/layout.ts';
import { MANIFESTS } from '../weft/bundle/plugins.ts';
import type { BuildOptions, MadeProgram } from './build-options.ts';
import type { FirmwareManifest } from './manifest.ts';
import { quickJsSources } from './quickjs-sources.ts';
import { checkTools } from './quickjs-tools.ts';
import { replacementsFor, sizesOf } from './router-bundle.ts';

const NO_SANDBOX = {
  'tools/weft/sandbox/guest-process.ts': `export function launchGuest() {
    throw new Error('this firmware was built without the sandbox');
  }`,
};

export async function quickJsProgram(
  root: string,
  options: BuildOptions,
  manifest: FirmwareManifest,
): Promise<MadeProgram> {
  const [{ cpu }, cc] = [options.target, options.cc?.trim() || null];
  checkTools(cpu, cc);
  // The plugins that need Node are always there, so that a config which names one still loads.
  // That plugin then fails alone, and says why.
  const wanted = [...manifest.plugins.map(({ name }) => name), ...DRIVERS];
  const names = MANIFESTS.map(({ name }) => name).filter((name) => wanted.includes(name));
  const replacements = { ...replacementsFor(names), ...(manifest.sandbox ? {} : NO_SANDBOX) };
  const scripts = await bundleScripts({ root, shortensNames: true, replacements });
  const built = await buildStaticProgram({ root, cpu, cc, progress: options.progress }, scripts);

  const licences = licencesFile(root, [...built.licences, ...scripts.licences]);
  const { plugins, parts } = sizesOf(scripts.bytesBySource, names);
  const whole = { name: 'the whole static program', bytes: built.executable.length };
  return {
    program: {
      runtimeName: 'quickjs',
      compiled: file('bin/weft', built.executable, PROGRAM),
      portable: under('lib/weft', [licences]),
      sources: () => quickJsSources(root, cpu, built),
    },
    sizes: { plugins, parts: [...parts, whole] },
  };
}
