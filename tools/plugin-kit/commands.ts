/** `weft plugin new`, `build` and `test`. They need esbuild, so routers do not have them. */
import { existsSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { UsageError, optional, required, types } from '../../core/index.ts';
import { defineLocalCommand } from '../weft/cli/local-command.ts';
import { readKey } from '../weft/files/key-file.ts';
import { buildPlugin, guestFile } from './build.ts';
import { PLUGIN_NAME } from '../weft/sandbox/declaration.ts';
import { EXTENSION } from '../weft/sandbox/package.ts';
import { testPlugin } from './test-runner.ts';
import { sourceRoot } from '../firmware/contents.ts';

const folderArg = required(types.path, "The plugin's folder.");

const newCommand = defineLocalCommand({
  name: 'plugin new',
  summary: 'Make the folder of a new sandboxed plugin',
  args: { folder: required(types.path, 'Its last part names the plugin.') },
  needsFullShell: true,
  run({ folder }) {
    const name = basename(resolve(folder));
    if (!PLUGIN_NAME.test(name)) {
      throw new UsageError(`"${name}" is not 2 to 16 lower-case letters and digits`);
    }
    if (existsSync(folder) && readdirSync(folder).length > 0) {
      throw new Error(`${folder} is not empty`);
    }
    mkdirSync(folder, { recursive: true });
    const templates = join(sourceRoot(), 'tools/plugin-kit/template');
    for (const template of readdirSync(templates)) {
      const text = readFileSync(join(templates, template), 'utf8');
      writeFileSync(join(folder, basename(template, '.in')), text.replaceAll('@NAME@', name));
    }
    writeFileSync(join(folder, 'weft.d.ts'), readFileSync(guestFile('api.ts')));
    return { name, folder };
  },
  show: ({ folder }: { folder: string }) =>
    `Made ${folder}. Edit index.ts; then \`weft plugin test ${folder}\`.`,
});

const buildCommand = defineLocalCommand({
  name: 'plugin build',
  summary: 'Bundle a plugin into one file that routers can install',
  args: {
    folder: folderArg,
    out: optional(types.path, `The file to write; else NAME${EXTENSION} here.`),
    sign: optional(types.path, 'A key file, as `weft init` makes, to sign it with.'),
  },
  needsFullShell: true,
  async run({ folder, out, sign }) {
    const { name, bytes } = await buildPlugin(folder, sign === null ? undefined : readKey(sign));
    const file = out ?? name + EXTENSION;
    writeFileSync(file, bytes);
    return { name, file, bytes: bytes.length };
  },
  show: ({ file, bytes }: { file: string; bytes: number }) => `Wrote ${file}, ${bytes} bytes.`,
});

const testCommand = defineLocalCommand({
  name: 'plugin test',
  summary: "Run a plugin's test.json on two daemons on loopback",
  args: { folder: folderArg },
  needsFullShell: true,
  run: async ({ folder }, { emit }) => ({ steps: await testPlugin(folder, emit) }),
  showEvent: (step: string) => `ok ${step}`,
  show: ({ steps }: { steps: number }) => `Steps passed: ${steps}.`,
});

export const commands = [newCommand, buildCommand, testCommand];
