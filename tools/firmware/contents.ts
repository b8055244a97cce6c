/** Bundles and compiles what every package and image holds. */
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { UsageError, VERSION, types } from '../../core/index.ts';
import type { Contents } from '../../firmware/packages/contents.ts';
import { runsNode } from '../../targets/builds.ts';
import { manPage } from '../build/man-page.ts';
import { COMPLETION_SCRIPT } from '../weft/console/completion.ts';
import { installFolder } from '../weft/bundle/layout.ts';
import type { BuildOptions } from './build-options.ts';
import type { FirmwareManifest } from './manifest.ts';
import { nodeProgram } from './node-program.ts';
import { quickJsProgram } from './quickjs-program.ts';
import type { Sizes } from './router-bundle.ts';
import { PLUGIN_COMMANDS } from '../build/plugin-commands.ts';
import { routerCommands } from '../weft/command-list.ts';

/** 2026-01-01. A router with no clock takes its date from its newest file, so this is not 0. */
const DEFAULT_MTIME = 1_767_225_600;

export function sourceRoot(): string {
  const root = dirname(installFolder());
  if (existsSync(join(root, 'firmware/files'))) return root;
  throw new Error(`Weft's sources are not in ${root}; build from a checkout, or the npm package`);
}

export async function makeContents(
  options: BuildOptions,
  manifest: FirmwareManifest,
): Promise<{ contents: Contents; sizes: Sizes }> {
  const root = sourceRoot();
  const mtime = buildTime();
  const { target, arch, release } = options;
  const { program, sizes } =
    options.runtime === 'node' && runsNode(target.cpu)
      ? await nodeProgram(root, target.cpu, options, manifest)
      : await quickJsProgram(root, options, manifest);
  const contents = {
    ...program,
    version: VERSION,
    release,
    arch,
    mtime,
    templates: join(root, 'firmware/files'),
    plugins: manifest.plugins.map(({ name }) => name),
    config: manifest.config,
    manPage: manPage(routerCommands(manifest.plugins, PLUGIN_COMMANDS), manifest.plugins),
    completion: `${COMPLETION_SCRIPT}\n`,
  };
  return { contents, sizes };
}

function buildTime(): number {
  const given = process.env.SOURCE_DATE_EPOCH;
  try {
    return given ? types.integer(0, 2 ** 32 - 1).parse(given) : DEFAULT_MTIME;
  } catch {
    throw new UsageError('SOURCE_DATE_EPOCH must be a number of seconds since 1970');
  }
}
