/** The sandboxed plugins on this node: one package each, in a folder. */
import { readdirSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import {
  PLUGIN_API_VERSION,
  SectionReader,
  list,
  messageOf,
  nodeConfigOf,
  pluginSection,
  toHex,
  types,
  type Plugin,
  type UciFile,
} from '../../../core/index.ts';
import { engineCrypto } from '#crypto';
import { causeOf, changeMode, codeOf } from '../../../targets/linux/files/files.ts';
import { DEFAULT_CONFIG } from '../files/config-reader.ts';
import { MANIFESTS } from '../bundle/plugins.ts';
import { PLUGIN_NAME, manifestOf } from './declaration.ts';
import { EXTENSION, readPackage } from './package.ts';

export const MAX_INSTALLED = 16;

function pluginFolder(configPath: string): string {
  return resolve(configPath) === DEFAULT_CONFIG
    ? '/etc/weft/plugins'
    : `${resolve(configPath)}.plugins`;
}

export function packagePath(configPath: string, name: string): string {
  return join(pluginFolder(configPath), name + EXTENSION);
}

/** The daemon reads a package after it has given up root. */
export function openToDaemon(path: string): void {
  changeMode(dirname(path), 0o755);
  changeMode(path, 0o644);
}

/** Throws if the folder is there, but cannot be read. */
export function listInstalled(configPath: string): string[] {
  const folder = pluginFolder(configPath);
  let files: string[];
  try {
    files = readdirSync(folder);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw new Error(`cannot read ${folder}: ${causeOf(error)}`, { cause: error });
  }
  return files
    .filter((file) => file.endsWith(EXTENSION))
    .map((file) => basename(file, EXTENSION))
    .filter((name) => PLUGIN_NAME.test(name) && !MANIFESTS.some((built) => built.name === name))
    .sort();
}

export function installedNames(configPath: string): string[] {
  try {
    return listInstalled(configPath);
  } catch {
    return [];
  }
}

export interface InstalledPlugin extends Plugin {
  /** Why it cannot start, whatever its settings. */
  readonly problem?: string;
}

/** Packages past the limit fail with a message. Enabled ones get the places first. */
export function installedPlugins(configPath: string, file: UciFile): InstalledPlugin[] {
  const isUsed = (name: string): boolean => {
    const section = pluginSection(file, name);
    return section !== undefined && new SectionReader().isEnabled(section);
  };
  const names = installedNames(configPath);
  const ranked = [...names.filter(isUsed), ...names.filter((name) => !isUsed(name))];
  return names.map((name) => {
    if (ranked.indexOf(name) >= MAX_INSTALLED) {
      return unusable(name, `a node takes at most ${MAX_INSTALLED} plugins; remove some`, file);
    }
    try {
      return load(packagePath(configPath, name), name, nodeConfigOf(file).plugin_signer);
    } catch (error) {
      return unusable(name, messageOf(error), file);
    }
  });
}

function load(path: string, name: string, trusted: readonly string[]): Plugin {
  const contents = readPackage(path, trusted);
  if (contents.declaration.name !== name) throw new Error(`${path} holds another plugin`);
  const manifest = {
    ...manifestOf(contents.declaration),
    revision: toHex(engineCrypto.sha256(contents.bytes)),
  };
  return {
    manifest,
    async start(context) {
      const { runSandboxed } = await import('./run.ts');
      await runSandboxed(context, manifest, contents);
    },
  };
}

/** A bad package fails alone: it must not keep the router from starting. */
function unusable(name: string, problem: string, file: UciFile): InstalledPlugin {
  const names = [...(pluginSection(file, name)?.options.keys() ?? [])];
  const given = names.filter((one) => one !== 'enabled');
  const options = Object.fromEntries(given.map((one) => [one, list(types.text(Infinity), [], '')]));
  return {
    manifest: { name, api: PLUGIN_API_VERSION, summary: problem, revision: problem, options },
    problem,
    start() {
      throw new Error(problem);
    },
  };
}
