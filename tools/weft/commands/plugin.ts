import {
  UsageError,
  addSection,
  describeUnknownPlugin,
  findSection,
  isPluginEnabled,
  required,
  setOption,
  statusCommand,
  table,
  types,
} from '../../../core/index.ts';
import { callDaemon, ignoreAbsence } from '../daemon/control-client.ts';
import { MANIFESTS } from '../bundle/plugins.ts';
import { SAVED, editSection } from './config.ts';
import { defineLocalCommand, type LocalCommand } from '../cli/local-command.ts';

interface PluginRow {
  name: string;
  enabled: boolean;
  /** Null when the daemon does not have it, or is not running. */
  state: string | null;
  summary: string;
}

export const listCommand = defineLocalCommand({
  name: 'plugin list',
  summary: 'List the plugins in this build, and those installed',
  args: {},
  async run(_args, { config }): Promise<PluginRow[]> {
    const file = config.parse();
    const socket = config.node().control_socket;
    const status = await callDaemon(socket, statusCommand).catch(ignoreAbsence);
    return config.manifests(file).map((manifest) => ({
      name: manifest.name,
      enabled: isPluginEnabled(file, manifest),
      state: status?.plugins.find(({ name }) => name === manifest.name)?.state ?? null,
      summary: manifest.summary,
    }));
  },
  show: (plugins: PluginRow[]) =>
    table([
      ['PLUGIN', 'ENABLED', 'STATE', ''],
      ...plugins.map(({ name, enabled, state, summary }) => [
        name,
        enabled ? 'yes' : 'no',
        state ?? '-',
        summary,
      ]),
    ]),
});

function switchCommand(verb: string, summary: string, enabled: boolean): LocalCommand {
  return defineLocalCommand({
    name: `plugin ${verb}`,
    summary,
    args: { name: required(types.text(64), 'The plugin, as `weft plugin list` names it.') },
    async run({ name }, { config }) {
      await config.edit((whole) => {
        // A section left from another build may be disabled.
        const isKnown = [
          ...config.manifests(whole),
          ...whole.sections.filter(({ type }) => type === 'plugin'),
        ].some((plugin) => plugin.name === name);
        if (!isKnown) throw new UsageError(describeUnknownPlugin(name, MANIFESTS));
        const isBare = !findSection(whole, name) && !MANIFESTS.some((one) => one.name === name);
        const withSection = isBare ? addSection(whole, 'plugin', name, []) : whole;
        return editSection(withSection, name, (file, section) => {
          if (section.type !== 'plugin') {
            throw new UsageError(`a ${section.type} section is named "${name}"; rename it`);
          }
          return setOption(file, section, 'enabled', enabled ? '1' : '0');
        });
      });
      return { name, enabled };
    },
    show: () => SAVED,
  });
}

export const enableCommand = switchCommand('enable', 'Enable a plugin in the config file', true);
export const disableCommand = switchCommand(
  'disable',
  'Disable a plugin in the config file',
  false,
);
