/** Bundles the command for QuickJS, as ES modules that are loaded only when they are needed. */
import { join } from 'node:path';
import type * as Esbuild from 'esbuild';
import { file, type File } from '../../../firmware/tree.ts';
import { compile, stubbing, type BundleOptions, type Compiled } from '../bundle.ts';

export const ENTRY = 'main.js';
const LIBRARY = 'targets/quickjs/library';
const DAEMON_ENTRY = /^program-/;

/** Node's modules that the library has a part of, with its file for each. */
const MODULES: Readonly<Partial<Record<string, string>>> = {
  'node:buffer': 'buffer',
  'node:child_process': 'child_process',
  'node:crypto': 'crypto',
  'node:dns/promises': 'dns',
  'node:events': 'events',
  'node:fs': 'fs',
  'node:net': 'net',
  'node:os': 'os',
  'node:path': 'path',
  'node:readline': 'readline',
  'node:timers/promises': 'timers-promises',
  'node:util': 'util',
};

/** What yargs asks of Node. It only lays out help, so it reads no file. */
const YARGS_STUBS = {
  assert: 'exports.strictEqual = exports.notStrictEqual = () => {};',
  fs: '',
  path: "for (const name of ['basename', 'dirname', 'extname', 'relative', 'resolve']) exports[name] = String;",
  util: "export { format } from 'node:util';",
};

export async function bundleScripts(
  options: BundleOptions,
  entry = 'tools/static-main.ts',
): Promise<Compiled> {
  const compiled = await compile(
    options,
    { main: entry },
    {
      platform: 'neutral',
      target: 'es2023',
      format: 'esm',
      splitting: true,
      outExtension: {},
      conditions: ['quickjs'],
      mainFields: ['module', 'main'],
      inject: [`${LIBRARY}/globals.ts`],
      define: { __dirname: '"/"' },
      plugins: [stubbing(YARGS_STUBS), usingLibrary],
    },
  );
  return withNumberedNames({ ...compiled, scripts: compiled.scripts.map(withoutDynamicImports) });
}

/** The hash in a script's name depends on where the libraries are installed, and a build must not. */
function withNumberedNames(compiled: Compiled): Compiled {
  const hashed = /\w[\w-]*-[A-Z2-7]{8}\.js/g;
  const names = compiled.scripts.map(({ path }) => path);
  const numbered = (name: string): string =>
    names.includes(name) ? name.replace(/-\w+\.js$/, `-${names.indexOf(name)}.js`) : name;
  return {
    ...compiled,
    scripts: compiled.scripts.map(({ path, content }) =>
      file(numbered(path), content.toString().replace(hashed, numbered)),
    ),
    importsOf: new Map(
      [...compiled.importsOf].map(([name, imports]) => [numbered(name), imports.map(numbered)]),
    ),
  };
}

/** targets/native/quickjs/modules.c says why. The modules' names are esbuild's own. */
function withoutDynamicImports({ path, content }: File): File {
  const call = /\bimport\(\s*"\.\/([\w-]+\.js)"\s*\)/g;
  return file(path, content.toString().replace(call, 'globalThis.native.importModule("$1")'));
}

/** The names of the scripts that `weft run` loads, among which are those of `weft status`. */
export function startUpScripts({ scripts, importsOf }: Compiled): Set<string> {
  const all = scripts.map(({ path }) => path);
  const names = new Set([ENTRY, ...all.filter((name) => DAEMON_ENTRY.test(name))]);
  for (const name of names) importsOf.get(name)!.forEach((imported) => names.add(imported));
  return names;
}

/** The build fails if Weft imports what the library lacks. */
const usingLibrary: Esbuild.Plugin = {
  name: 'library',
  setup(build) {
    const root = build.initialOptions.absWorkingDir!;
    build.onResolve({ filter: /^node:/ }, ({ path }) => {
      const name = MODULES[path];
      if (name) return { path: join(root, LIBRARY, `${name}.ts`), sideEffects: false };
      return { errors: [{ text: `${LIBRARY} has nothing for ${path}` }] };
    });
  },
};
