/** What `firmware build` and `firmware image` both take and give. */
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import {
  UsageError,
  didYouMean,
  list,
  option,
  optional,
  table,
  types,
  type ValueType,
} from '../../core/index.ts';
import {
  BUILD_TARGETS,
  RUNTIMES,
  type BuildTarget,
  type RuntimeName,
} from '../../targets/builds.ts';
import { causeOf } from '../../targets/linux/files/files.ts';
import type { Sizes } from './router-bundle.ts';

export const TARGET_NAMES = BUILD_TARGETS.map(({ name }) => name);

export const targetType: ValueType<BuildTarget> = {
  name: TARGET_NAMES.join(', '),
  choices: TARGET_NAMES,
  parse(name) {
    const target = BUILD_TARGETS.find((one) => one.name === name);
    if (target) return target;
    const hint = didYouMean(name, TARGET_NAMES);
    throw new UsageError(`there is no target "${name}".${hint} Known: ${TARGET_NAMES.join(', ')}.`);
  },
};

export const SHARED_ARGS = {
  out: option(types.path, 'firmware-out', 'The folder to write to.'),
  runtime: optional(
    types.oneOf(...RUNTIMES),
    'quickjs makes one small static program. The default is node, wherever that runs.',
  ),
  manifest: optional(types.path, 'A UCI file that chooses the plugins and presets the config.'),
  node: optional(types.path, "A Node binary for the device's CPU, to make weft-runtime from."),
  libraries: list(types.path, [], "Folders with that Node's libraries, before Debian's."),
  release: option(
    types.integer(1, 1_000_000),
    '1',
    'Raise it to make an upgrade of the same version.',
  ),
  cc: optional(
    types.text(4096),
    "The C compiler for the device's CPU, with any arguments, in place of the usual one.",
  ),
};

export interface Built extends Sizes {
  target: string;
  arch: string;
  runtime: RuntimeName;
  files: string[];
}

export function outputFolder(path: string): string {
  try {
    mkdirSync(path, { recursive: true });
    return resolve(path);
  } catch (error) {
    throw new UsageError(`cannot make the folder ${path}: ${causeOf(error)}`);
  }
}

export function showBuilt({ plugins, parts, files }: Built): string {
  const row = (name: string, bytes: number): string[] => [
    name,
    (bytes / 1000).toFixed(1).padStart(6),
  ];
  const sizes = table([
    ['PART', '    kB'],
    ...plugins.map(({ name, bytes }) => row(`plugin ${name}`, bytes)),
    ...parts.map(({ name, bytes }) => row(name, bytes)),
  ]);
  return [sizes, '', ...files.map((path) => `Wrote ${path}`)].join('\n');
}
