/** The bundle for a device: only the chosen plugins, and none of the workstation's commands. */
import { join } from 'node:path';
import { brotliCompressSync, constants } from 'node:zlib';
import { file, readTree, sizeOf, type File } from '../../firmware/tree.ts';
import { bundle } from '../build/bundle.ts';
import { PROGRAM_FILE } from '../weft/bundle/layout.ts';

/** Higher qualities take several times as long, for a few per cent. */
const BROTLI = { params: { [constants.BROTLI_PARAM_QUALITY]: 9 } };
const UNPACKING_LOADER = `const packed = require('node:fs').readFileSync(__filename + '.br');
module._compile(require('node:zlib').brotliDecompressSync(packed).toString(), __filename);
`;

/** The sources of the commands that come with a plugin: the entry, and the prefix of their paths. */
const LOCAL_COMMANDS: Readonly<Record<string, { entry: string; prefix: string } | undefined>> = {
  routing: { entry: 'tools/map/command.ts', prefix: 'tools/map/' },
  dht: {
    entry: 'tools/weft/commands/partial-results.ts',
    prefix: 'tools/weft/commands/partial-results',
  },
  regex: { entry: 'tools/weft/commands/regex.ts', prefix: 'tools/weft/commands/regex' },
  fleet: { entry: 'tools/weft/fleet/commands.ts', prefix: 'tools/weft/fleet/' },
  channel: { entry: 'tools/weft/commands/channel.ts', prefix: 'tools/weft/commands/channel' },
};

export interface Part {
  name: string;
  bytes: number;
}

export interface Sizes {
  plugins: Part[];
  /** The rest of the bundle. */
  parts: Part[];
}

export interface RouterBundle extends Sizes {
  readonly files: File[];
}

/** Brotli packs the program tighter than a package's gzip, and it stays packed on the flash. */
function packProgram(one: File): File[] {
  if (one.path !== PROGRAM_FILE) return [one];
  const packed = brotliCompressSync(one.content, BROTLI);
  return [file(PROGRAM_FILE, UNPACKING_LOADER), file(`${PROGRAM_FILE}.br`, packed)];
}

export async function routerBundle(
  root: string,
  names: readonly string[],
  hasSandbox: boolean,
): Promise<RouterBundle> {
  const { files, bytesBySource } = await bundle({
    root,
    shortensNames: true,
    replacements: replacementsFor(names),
  });
  const { plugins, parts } = sizesOf(bytesBySource, names);
  // Drivers come ready-made, so that the npm package need not depend on their libraries.
  const built = readTree(join(root, 'dist'));
  const driverOf = (name: string): File[] =>
    built.filter(({ path }) => path.startsWith(`${name}.`));
  const withDriver = ({ name, bytes }: Part): Part => ({
    name,
    bytes: bytes + sizeOf(driverOf(name)),
  });
  const sandbox = hasSandbox ? ['sandbox'] : [];
  return {
    files: [...files.flatMap(packProgram), ...[...names, ...sandbox].flatMap(driverOf)],
    plugins: plugins.map(withDriver),
    parts: [...parts, ...sandbox.map((name) => withDriver({ name, bytes: 0 }))],
  };
}

/** How much script each of the named plugins gave, and each other part. */
export function sizesOf(
  bytesBySource: ReadonlyMap<string, number>,
  names: readonly string[],
): Sizes {
  const sizes = new Map<string, number>();
  for (const [path, bytes] of bytesBySource) {
    const owner = ownerOf(path, names);
    sizes.set(owner, (sizes.get(owner) ?? 0) + bytes);
  }
  const part = (name: string): Part => ({ name, bytes: sizes.get(name) ?? 0 });
  return { plugins: names.map(part), parts: ['core', 'command', 'libraries'].map(part) };
}

/** Leaves out the other plugins, and the workstation's commands. */
export function replacementsFor(plugins: readonly string[]): Record<string, string> {
  return {
    'tools/weft/bundle/plugins.ts': pluginsSource(plugins),
    'tools/build/plugin-commands.ts': pluginCommandsSource(plugins),
    'tools/workstation-commands.ts': 'export const WORKSTATION_COMMANDS = [];',
  };
}

function ownerOf(path: string, plugins: readonly string[]): string {
  const prefixesOf = (name: string): string[] =>
    [`plugins/${name}/`].concat(LOCAL_COMMANDS[name]?.prefix ?? []);
  const plugin = plugins.find((name) => prefixesOf(name).some((one) => path.startsWith(one)));
  if (plugin) return plugin;
  if (/^(core|targets|plugins\/common)\//.test(path)) return 'core';
  return /^tools\/|^package\.json/.test(path) ? 'command' : 'libraries';
}

function pluginsSource(names: readonly string[]): string {
  return [
    ...names.map((name) => `import { ${name} } from '../../../plugins/${name}/index.ts';`),
    `export const PLUGINS = [${names.join(', ')}];`,
    'export const MANIFESTS = PLUGINS.map((plugin) => plugin.manifest);',
  ].join('\n');
}

function pluginCommandsSource(names: readonly string[]): string {
  const withCommands = names.filter((name) => LOCAL_COMMANDS[name]);
  return [
    ...withCommands.map(
      (name) => `import { commands as ${name} } from '../../${LOCAL_COMMANDS[name]!.entry}';`,
    ),
    `export const PLUGIN_COMMANDS = { ${withCommands.join(', ')} };`,
  ].join('\n');
}
