/** Bundles a plugin's folder into a package. */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import type * as Esbuild from 'esbuild';
import { UsageError, messageOf } from '../../core/index.ts';
import { causeOf } from '../../targets/linux/files.ts';
import type { Key } from '../daemon/key-file.ts';
import { sourceRoot } from '../firmware/contents.ts';
import { readDeclaration } from './declaration.ts';
import { makePackage } from './package.ts';

export function guestFile(name: string): string {
  return join(sourceRoot(), 'tools/sandbox', name);
}

export function readIn(folder: string, name: string): string {
  try {
    return readFileSync(join(folder, name), 'utf8');
  } catch (error) {
    throw new UsageError(
      `cannot read ${join(folder, name)}: ${causeOf(error)}; \`weft plugin new\` shows the layout`,
    );
  }
}

export async function buildPlugin(
  folder: string,
  key?: Key,
): Promise<{ name: string; bytes: Uint8Array }> {
  const manifest = readIn(folder, 'manifest.json');
  const { name } = readDeclaration(manifest);
  const esbuild = createRequire(join(sourceRoot(), 'package.json'))('esbuild') as typeof Esbuild;
  const entry = [
    "import start from './index.ts';",
    `import { receiverFor } from ${JSON.stringify(guestFile('guest/runtime.ts'))};`,
    'globalThis.receiveFromNode = receiverFor(start);',
  ];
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
    })
    .catch((error: unknown) => {
      throw new UsageError(messageOf(error));
    });
  return { name, bytes: makePackage(manifest, outputFiles[0].text, key) };
}
