/** Bundles the command with esbuild. */
import { readFileSync, readdirSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join, relative, resolve } from 'node:path';
import { brotliCompressSync } from 'node:zlib';
import type * as Esbuild from 'esbuild';
import { file, type File } from '../../firmware/tree.ts';
import {
  COMMAND_FILE,
  LICENCES_FILE,
  PROGRAM_FILE,
  SANDBOX_FILES,
  driverFile,
} from '../weft/bundle/layout.ts';

const QUICKJS = '@jitl/quickjs-wasmfile-release-sync';

/** Stubs for libraries that others load but Weft never needs. They would take 5 kB of flash. */
const STUBS: Readonly<Record<string, string>> = {
  // yargs only lays out help: in English, with no emoji or colours, and from no files.
  y18n: `const { format } = require('util');
    module.exports = () => ({ __: format, __n: format, setLocale() {}, getLocale: () => 'en' });`,
  'emoji-regex': 'module.exports = () => /(?!)/g;',
  'ansi-styles': 'exports.codes = new Map();',
  'require-directory': '',
  'get-caller-file': '',
  'escalade/sync': 'module.exports = () => {};',
  // The map steps d3-force itself, with no animation.
  'd3-timer': 'export const timer = () => ({ stop() {} });',
  'd3-dispatch': 'export const dispatch = () => {};',
};

export const CLIENT_SOURCE = 'tools/weft/client.ts';

export interface Bundle {
  readonly files: File[];
  /** How much of the output each source gave, by its path from the root. */
  readonly bytesBySource: ReadonlyMap<string, number>;
}

export interface BundleOptions {
  /** The folder of Weft's sources. */
  readonly root: string;
  /** Short names save flash, but make a stack trace harder to read. */
  readonly shortensNames: boolean;
  /** Libraries whose ES modules look for files beside themselves, which a bundle cannot offer. */
  readonly asCommonJs?: readonly string[];
  /** Text that replaces source files, by their paths from the root. */
  readonly replacements?: Readonly<Record<string, string>>;
}

export async function bundle(options: BundleOptions): Promise<Bundle> {
  const entries = { [COMMAND_FILE]: 'tools/weft/main.ts', [PROGRAM_FILE]: 'tools/program.ts' };
  const { scripts, licences, bytesBySource } = await compile(options, entries);
  return { files: [...scripts, licencesFile(options.root, licences)], bytesBySource };
}

export function licencesFile(root: string, ofLibraries: readonly string[]): File {
  const own = `== Weft ==\n\n${readFileSync(join(root, 'LICENSE'), 'utf8')}`;
  return file(LICENCES_FILE, [own, ...ofLibraries].join('\n'));
}

/** A driver, and the licences of its libraries. */
export async function bundleDriver(
  root: string,
  name: string,
  source = `targets/node/drivers/${name}.ts`,
  asCommonJs: readonly string[] = [],
): Promise<File[]> {
  const entries = { [driverFile(name)]: source };
  const { scripts, licences } = await compile({ root, shortensNames: true, asCommonJs }, entries);
  return [...scripts, file(`${name}.${LICENCES_FILE}`, licences.join('\n'))];
}

export async function bundleSandbox(root: string): Promise<File[]> {
  const wasm = createRequire(join(root, 'package.json')).resolve(`${QUICKJS}/wasm`);
  return [
    ...(await bundleDriver(root, 'sandbox', 'tools/weft/sandbox/thread.ts', [
      `${QUICKJS}/emscripten-module`,
    ])),
    file(SANDBOX_FILES[1], brotliCompressSync(readFileSync(wasm))),
  ];
}

/** Bundles the client library, which the package exports. */
export async function bundleClient(root: string): Promise<File> {
  const entries = { 'client.cjs': CLIENT_SOURCE };
  return (await compile({ root, shortensNames: false }, entries)).scripts[0];
}

export interface Compiled extends Pick<Bundle, 'bytesBySource'> {
  readonly scripts: readonly File[];
  /** By a script's name, the scripts that are loaded along with it. */
  readonly importsOf: ReadonlyMap<string, readonly string[]>;
  readonly licences: readonly string[];
}

/** `entries` gives each output's source. `settings` replace those for Node. */
export async function compile(
  options: BundleOptions,
  entries: Record<string, string>,
  settings: Esbuild.BuildOptions = {},
): Promise<Compiled> {
  const root = realpathSync(options.root);
  const require = createRequire(join(root, 'package.json'));
  const esbuild = require('esbuild') as typeof Esbuild;
  const { metafile, outputFiles } = await esbuild.build({
    absWorkingDir: root,
    entryPoints: Object.entries(entries).map(([out, source]) => ({
      in: source,
      out: basename(out, '.cjs'),
    })),
    outdir: 'dist',
    outExtension: { '.js': '.cjs' },
    bundle: true,
    platform: 'node',
    target: 'node18.20',
    format: 'cjs',
    // esbuild reads no tsconfig.json under node_modules, where an installed Weft lies.
    tsconfigRaw: { compilerOptions: { strict: true, target: 'ES2022' } },
    minifyWhitespace: true,
    minifySyntax: true,
    minifyIdentifiers: options.shortensNames,
    lineLimit: 4000,
    legalComments: 'none',
    // `ws` would use these if it found them.
    external: ['bufferutil', 'utf-8-validate'],
    alias: Object.fromEntries(
      (options.asCommonJs ?? ['yargs']).map((name) => [name, require.resolve(name)]),
    ),
    ...settings,
    write: false,
    metafile: true,
    plugins: [
      replacing(root, options.replacements ?? {}),
      stubbing(STUBS),
      ...(settings.plugins ?? []),
    ],
  });

  const bytesBySource = new Map<string, number>();
  for (const { inputs } of Object.values(metafile.outputs)) {
    for (const [path, { bytesInOutput }] of Object.entries(inputs)) {
      bytesBySource.set(path, (bytesBySource.get(path) ?? 0) + bytesInOutput);
    }
  }
  const scripts = outputFiles.map(({ path, text }) => {
    const shebang = basename(path) === COMMAND_FILE ? '#!/usr/bin/env node\n' : '';
    return file(basename(path), shebang + text);
  });
  const used = [...bytesBySource].filter(([, bytes]) => bytes > 0).map(([path]) => path);
  const importsOf = new Map(
    Object.entries(metafile.outputs).map(([path, { imports }]) => [
      basename(path),
      imports.filter(({ kind }) => kind === 'import-statement').map((one) => basename(one.path)),
    ]),
  );
  return { scripts, importsOf, licences: licencesOf(root, used), bytesBySource };
}

function replacing(root: string, replacements: Readonly<Record<string, string>>): Esbuild.Plugin {
  return {
    name: 'replacing',
    setup(build) {
      build.onLoad({ filter: /\.ts$/ }, ({ path }) => {
        const contents = replacements[relative(root, path)] as string | undefined;
        return contents === undefined ? undefined : { contents, loader: 'ts' };
      });
    },
  };
}

export function stubbing(stubs: Readonly<Record<string, string>>): Esbuild.Plugin {
  return {
    name: 'stubbing',
    setup(build) {
      const filter = new RegExp(`^(${Object.keys(stubs).join('|')})$`);
      build.onResolve({ filter }, ({ path }) => ({ path, namespace: 'stub' }));
      build.onLoad({ filter, namespace: 'stub' }, ({ path }) => ({
        contents: stubs[path],
        resolveDir: '/',
      }));
    },
  };
}

function licencesOf(root: string, sources: readonly string[]): string[] {
  const folders = sources
    .filter((path) => /^\.\.\/|node_modules\//.test(path))
    .flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(resolve(root, path))?.[0] ?? []);
  const libraries = [...new Set(folders)].map((folder) => {
    const name = readdirSync(folder).find((one) => /^licen[cs]e/i.test(one));
    const text = name ? readFileSync(join(folder, name), 'utf8') : licenceNamedIn(folder);
    return `== ${folder.split('node_modules/').at(-1)} ==\n\n${text.trim()}\n`;
  });
  return [...new Set(libraries)].sort();
}

function licenceNamedIn(folder: string): string {
  const { license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as {
    license?: string;
  };
  return `Licence: ${license}`;
}
