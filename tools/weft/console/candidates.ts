/** Tab completion, for `weft shell` and for bash and zsh. */
import { peersCommand, selectorOf, types, type Option } from '../../../core/index.ts';
import { SECTION_TYPES, declaredOptions } from '../cli/config-view.ts';
import type { LocalCommand } from '../cli/local-command.ts';
import { isFlag } from '../cli/usage.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { callDaemon } from '../daemon/control-client.ts';
import { MANIFESTS } from '../bundle/plugins.ts';

const ASK_DAEMON_MS = 1000;

/** Lists the completions of the last of `words`, which may be empty. */
export async function completionsFor(
  words: readonly string[],
  commands: readonly LocalCommand[],
  config: ConfigFile,
): Promise<string[]> {
  const prefix = words.at(-1) ?? '';
  // A missing file or daemon only means fewer completions.
  const all = await candidates(words.slice(0, -1), prefix, commands, config).catch(() => []);
  return [...new Set(all)].filter((completion) => completion.startsWith(prefix)).sort();
}

async function candidates(
  before: readonly string[],
  prefix: string,
  commands: readonly LocalCommand[],
  config: ConfigFile,
): Promise<string[]> {
  const words = before.filter((word) => word !== '--json');
  const matching = commands.filter(({ name }) =>
    name.split(' ').every((part, i) => i >= words.length || part === words[i]),
  );
  const command = matching.find(({ name }) => name.split(' ').length <= words.length);
  if (!command) return matching.map(({ name }) => name.split(' ')[words.length]);

  const { args } = command;
  const flags = Object.keys(args).filter((name) => isFlag(command, name));
  const takingValue = (word?: string): string | undefined =>
    flags.find((name) => word === `--${name}` && args[name].type !== types.boolean);
  const flag = takingValue(words.at(-1));
  if (flag) return valuesOf(args[flag], config);
  if (prefix.startsWith('-')) return [...flags, 'json', 'help'].map((name) => `--${name}`);

  const given = words
    .slice(command.name.split(' ').length)
    .filter((word, i, rest) => !word.startsWith('--') && !takingValue(rest[i - 1]));
  const next = Object.keys(args)
    .filter((name) => !isFlag(command, name))
    .at(given.length);
  if (!next) return [];
  if (command.name.startsWith('plugin ')) return MANIFESTS.map(({ name }) => name);
  if (command.name.startsWith('config ') && next === 'path') {
    return [...configPaths(config), ...(command.name === 'config add' ? SECTION_TYPES.keys() : [])];
  }
  return valuesOf(args[next], config);
}

async function valuesOf({ type }: Option, config: ConfigFile): Promise<string[]> {
  if (type !== types.node) return [...(type.choices ?? [])];
  const signal = AbortSignal.timeout(ASK_DAEMON_MS);
  const peers = await callDaemon(config.controlSocket(), peersCommand, {}, { signal });
  return peers.map(({ address }) => address);
}

function configPaths(config: ConfigFile): string[] {
  const file = config.parse();
  const sections = [
    { selector: 'node', type: 'node', name: 'node' },
    ...MANIFESTS.map(({ name }) => ({ selector: name, type: 'plugin', name })),
    ...file.sections.map((section) => ({ ...section, selector: selectorOf(file, section) })),
  ];
  return sections.flatMap(({ selector, type, name }) => {
    const options = Object.keys(declaredOptions(type, name));
    return [...options, ...(type === 'node' ? [] : ['enabled'])].map((one) => `${selector}.${one}`);
  });
}
