/** `weft plugin install` and `remove`. Both apply at once if the daemon runs. */
import { existsSync } from 'node:fs';
import {
  UsageError,
  addListItem,
  addSection,
  deleteSection,
  encodeUci,
  findSection,
  list,
  pluginSection,
  required,
  setOption,
  types,
  type UciFile,
} from '../../../core/index.ts';
import { removeFile, writeFile } from '../../../targets/linux/files/files.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import { reloadCommand } from '../daemon/commands.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { callDaemon, ignoreAbsence } from '../daemon/control-client.ts';
import { readWhole, refuseDuringTrial } from '../cli/replace-files.ts';
import { MANIFESTS } from '../bundle/plugins.ts';
import { CAPABILITIES } from '../sandbox/declaration.ts';
import { MAX_INSTALLED, installedNames, openToDaemon, packagePath } from '../sandbox/installed.ts';
import { readPackage } from '../sandbox/package.ts';

interface InstallResult {
  name: string;
  signer: string | null;
  granted: string[];
  /** The capabilities that the plugin declares but was not granted. */
  withheld: string[];
  /** False if no daemon runs. */
  applied: boolean;
  failures: string[];
}

export const installCommand = defineLocalCommand({
  name: 'plugin install',
  summary: 'Install or upgrade a sandboxed plugin, and start it',
  args: {
    file: required(types.path, 'What `weft plugin build` made.'),
    grant: list(
      types.oneOf('all', ...CAPABILITIES),
      [],
      'What it may use; "all" is all that it declares now.',
    ),
    set: list(types.text(4096), [], 'One of its options, as NAME=VALUE.'),
  },
  needsFullShell: true,
  async run({ file, grant, set }, { config, commands }): Promise<InstallResult> {
    const { bytes, declaration, signer } = readPackage(file, config.node().plugin_signer);
    const { name, capabilities } = declaration;
    const installed = installedNames(config.path);
    const isUpgrade = installed.includes(name);
    const builtIn = [...MANIFESTS, ...(isUpgrade ? [] : commands)];
    if (builtIn.some((one) => one.name.split(' ')[0] === name)) {
      throw new UsageError(`"${name}" is the name of a built-in plugin or command`);
    }
    if (installed.length - Number(isUpgrade) >= MAX_INSTALLED) {
      throw new UsageError(`a node takes at most ${MAX_INSTALLED} plugins`);
    }
    refuseDuringTrial(config);

    const path = packagePath(config.path, name);
    const before = existsSync(path) ? readWhole(path) : undefined;
    const wanted = capabilities.filter((one) => grant.includes(one) || grant.includes('all'));
    store(path, bytes);
    let edited: UciFile;
    try {
      edited = await config.edit((whole) => {
        const changed = configure(whole, name, wanted, set);
        // An upgrade may drop an option that is set, which `edit` would take for an old problem.
        config.load(encodeUci(changed));
        return changed;
      });
    } catch (error) {
      if (before) store(path, before);
      else removeFile(path);
      throw error;
    }
    const granted = grantsIn(edited, name);
    const withheld = capabilities.filter((one) => !granted.includes(one));
    return { name, signer, granted, withheld, ...(await reload(config)) };
  },
  show: ({ name, signer, granted, withheld, applied, failures }: InstallResult) =>
    [
      `Installed ${name}, ${signer ? `signed by ${signer}` : 'unsigned'}. It may use: ${granted.join(', ') || 'nothing'}.`,
      ...(withheld.length > 0
        ? [`It also asks for ${withheld.join(', ')}; --grant allows that.`]
        : []),
      ...(applied
        ? failures.map((failure) => `failed: ${failure}`)
        : ['It starts with the daemon.']),
    ].join('\n'),
  isFailure: ({ failures }) => failures.length > 0,
});

export const removeCommand = defineLocalCommand({
  name: 'plugin remove',
  summary: 'Stop a sandboxed plugin, and remove it and its section; its storage stays',
  args: { name: required(types.text(64), 'The plugin.') },
  async run({ name }, { config }) {
    if (!installedNames(config.path).includes(name)) {
      throw new UsageError(`no plugin "${name}" is installed; a built-in one can only be disabled`);
    }
    refuseDuringTrial(config);
    await config.edit((whole) => {
      const section = pluginSection(whole, name);
      return section ? deleteSection(whole, section) : whole;
    });
    removeFile(packagePath(config.path, name));
    return { name, ...(await reload(config)) };
  },
  show: ({ name }: { name: string }) => `Removed ${name}.`,
});

function store(path: string, bytes: Uint8Array): void {
  writeFile(path, bytes);
  openToDaemon(path);
}

function grantsIn(file: UciFile, name: string): string[] {
  return [pluginSection(file, name)?.options.get('grant')?.value ?? []].flat();
}

function configure(
  whole: UciFile,
  name: string,
  grants: readonly string[],
  settings: readonly string[],
): UciFile {
  if (findSection(whole, name) && !pluginSection(whole, name)) {
    throw new UsageError(`another section is named "${name}"; rename it`);
  }
  let file = pluginSection(whole, name) ? whole : addSection(whole, 'plugin', name, []);
  for (const capability of grants.filter((one) => !grantsIn(whole, name).includes(one))) {
    file = addListItem(file, pluginSection(file, name)!, 'grant', capability);
  }
  for (const setting of settings) {
    const [, option, value] = /^(\w+)=(.*)$/s.exec(setting) ?? [];
    if (!option) throw new UsageError(`--set takes NAME=VALUE, not "${setting}"`);
    file = setOption(file, pluginSection(file, name)!, option, value);
  }
  return file;
}

async function reload(config: ConfigFile): Promise<Pick<InstallResult, 'applied' | 'failures'>> {
  const result = await callDaemon(config.controlSocket(), reloadCommand).catch(ignoreAbsence);
  return { applied: result !== undefined, failures: result?.failures ?? [] };
}
