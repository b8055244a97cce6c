/** Bundles a plugin's folder into a package. */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import type * as Esbuild from 'esbuild';
import { UsageError, messageOf } from '../../core/index.ts';
import { readTextFile } from '../../targets/linux/files/text-file.ts';
import type { Key } from '../weft/files/key-file.ts';
import { sourceRoot } from '../firmware/contents.ts';
import { readDeclaration } from '../weft/sandbox/declaration.ts';
import { makePackage } from '../weft/sandbox/package.ts';
import { SourceDecoder } from './source-decoder.ts';

const MAX_JSON_BYTES = 1 << 20;

export function guestFile(name: string): string {
  return join(sourceRoot(), 'tools/weft/sandbox/guest', name);
}

export function readPluginFile(folder: string, name: string): string {
  const path = join(folder, name);
  try {
    return readTextFile(path, MAX_JSON_BYTES);
  } catch (error) {
    const hint = existsSync(path) ? '' : '; `weft plugin new` shows the layout';
    throw new UsageError(`cannot read ${path}: ${messageOf(error)}${hint}`);
  }
}

export async function buildPlugin(
  folder: string,
  key?: Key,
): Promise<{ name: string; bytes: Uint8Array }> {
  const manifest = readPluginFile(folder, 'manifest.json');
  const { name } = readDeclaration(manifest);
  const esbuild = createRequire(join(sourceRoot(), 'package.json'))('esbuild') as typeof Esbuild;
  const entry = [
    "import start from './index.ts';",
    `import { receiverFor } from ${JSON.stringify(guestFile('runtime.ts'))};`,
    'globalThis.receiveFromNode = receiverFor(start);',
  ];
  const sources = new SourceDecoder();
  const { outputFiles } = await esbuild
    .build({
      stdin: { contents: entry.join('\n'), resolveDir: resolve(folder) },
      bundle: true,
      write: false,
      // So that importing one of Node's modules fails here, and not on the router.
      platform: 'neutral',
      mainFields: ['module', 'main'],
      format: 'iife',
      target: 'es2022',
      minify: true,
      logLevel: 'silent',
      plugins: [sources.plugin],
    })
    .catch((error: unknown) => {
      throw sources.strayBytes ?? new UsageError(messageOf(error));
    });
  sources.refuseGarbled(outputFiles[0].text);
  return { name, bytes: makePackage(manifest, outputFiles[0].text, key) };
}
