/** Bundles the command with esbuild. */
import { readFileSync, readdirSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join, relative, resolve } from 'node:path';
import type * as Esbuild from 'esbuild';
import { file, type File } from '../../firmware/tree.ts';
import { COMMAND_FILE, LICENCES_FILE, PROGRAM_FILE } from '../layout.ts';

export interface Bundle {
  readonly files: File[];
  /** How much of the output each source gave, by its path from the root. */
  readonly bytesBySource: ReadonlyMap<string, number>;
}

interface Bundling {
  /** Weft's sources. */
  readonly root: string;
  /** Short names save flash, but make a stack trace harder to read. */
  readonly shortensNames: boolean;
  /** Text that stands in for source files, by their paths from the root. */
  readonly replacements?: Readonly<Record<string, string>>;
}

export async function bundle(bundling: Bundling): Promise<Bundle> {
  const root = realpathSync(bundling.root);
  const require = createRequire(join(root, 'package.json'));
  const esbuild = require('esbuild') as typeof Esbuild;
  const { metafile, outputFiles } = await esbuild.build({
    absWorkingDir: root,
    entryPoints: [
      { in: 'tools/cli/main.ts', out: basename(COMMAND_FILE, '.cjs') },
      { in: 'tools/cli/program.ts', out: basename(PROGRAM_FILE, '.cjs') },
    ],
    outdir: 'dist',
    outExtension: { '.js': '.cjs' },
    write: false,
    bundle: true,
    platform: 'node',
    target: 'node18.20',
    format: 'cjs',
    // esbuild reads no tsconfig.json under node_modules, where an installed Weft lies.
    tsconfigRaw: { compilerOptions: { strict: true, target: 'ES2022' } },
    minifyWhitespace: true,
    minifySyntax: true,
    minifyIdentifiers: bundling.shortensNames,
    lineLimit: 500,
    legalComments: 'none',
    metafile: true,
    // Its ES module looks for its translations beside itself, which a bundle cannot offer.
    alias: { yargs: require.resolve('yargs') },
    plugins: [replacing(root, bundling.replacements ?? {})],
  });

  const bytesBySource = new Map<string, number>();
  for (const { inputs } of Object.values(metafile.outputs)) {
    for (const [path, { bytesInOutput }] of Object.entries(inputs)) {
      bytesBySource.set(path, (bytesBySource.get(path) ?? 0) + bytesInOutput);
    }
  }
  const scripts = outputFiles.map(({ path, text }) =>
    file(basename(path), basename(path) === COMMAND_FILE ? `#!/usr/bin/env node\n${text}` : text),
  );
  const used = [...bytesBySource].filter(([, bytes]) => bytes > 0).map(([path]) => path);
  return { files: [...scripts, file(LICENCES_FILE, licencesOf(root, used))], bytesBySource };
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

/** Weft's own, then each library's. */
function licencesOf(root: string, sources: readonly string[]): string {
  const folders = sources
    .filter((path) => /^\.\.\/|node_modules\//.test(path))
    .flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(resolve(root, path))?.[0] ?? []);
  const libraries = [...new Set(folders)].map((folder) => {
    const name = readdirSync(folder).find((one) => /^licen[cs]e/i.test(one));
    const text = name ? readFileSync(join(folder, name), 'utf8') : 'See its package.json.';
    return `== ${folder.split('node_modules/').at(-1)} ==\n\n${text.trim()}\n`;
  });
  const own = `== Weft ==\n\n${readFileSync(join(root, 'LICENSE'), 'utf8')}`;
  return [own, ...[...new Set(libraries)].sort()].join('\n');
}
