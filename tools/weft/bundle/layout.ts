/** The files of a build, which lie in one folder. */
import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** The entry is small, so that it starts quickly. It loads PROGRAM_FILE only when needed. */
export const COMMAND_FILE = 'weft.cjs';
export const PROGRAM_FILE = 'program.cjs';
export const LICENCES_FILE = 'LICENSES.txt';
export const ADDON_FILE = addonFileFor(process.arch);

/** Plugins whose libraries are bundled apart, so that nobody else pays for loading them. */
export const DRIVERS = ['websocket', 'libp2p'] as const;

/** The script of a sandboxed plugin's thread, and QuickJS, which Brotli packs much tighter than a package's gzip. */
export const SANDBOX_FILES = ['sandbox.cjs', 'sandbox.wasm.br'] as const;

export function driverFile(plugin: string): string {
  return `${plugin}.cjs`;
}

export function addonFileFor(nodeArch: string): string {
  return `weft-linux-${nodeArch}.node`;
}

/** The path of the running command, with symbolic links resolved. */
export function commandPath(): string {
  return realpathSync(process.argv[1]);
}

/** The executable that starts another instance of the running Node. */
export function nodePath(): string {
  // weft-runtime starts its Node through a dynamic loader, and process.execPath is then the loader.
  const launcher = join(dirname(process.execPath), '../node');
  const isLoader = basename(process.execPath).startsWith('ld-') && existsSync(launcher);
  return isLoader ? launcher : process.execPath;
}

/** The command line that starts another `weft` process. */
export function weftCommand(): string[] {
  return [nodePath(), commandPath()];
}

export function installFolder(): string {
  return dirname(commandPath());
}
