/** Lays out the help from the commands' declarations. yargs sees no value that a user gave. */
import yargs, { type Argv } from 'yargs';
import { COLUMNS, VERSION, types } from '../../../core/index.ts';
import type { LocalCommand } from './local-command.ts';
import { isFlag, usageOf } from './usage.ts';

const GROUPS: Readonly<Record<string, string>> = {
  dht: 'Store and find values and keys',
  regex: 'Look into patterns',
  config: 'Check, read, edit and apply the config file',
  plugin: 'List, switch, write and install plugins',
  fleet: 'Adopt and manage many nodes',
  exit: 'Look at this exit',
  route: 'Explain the way out',
  import: 'Move here from another program',
  firmware: 'Build packages and images',
};

/** `topic` names a command or a group. With no words, the help is that of `weft` itself. */
export function helpFor(
  topic: readonly string[],
  commands: readonly LocalCommand[],
  configPath: string,
): string {
  const root = yargs()
    .scriptName('weft')
    .locale('en')
    .usage('weft [--config FILE] [--json] COMMAND')
    .option('config', { type: 'string', default: configPath, describe: 'The config file' })
    .option('json', { type: 'boolean', describe: 'Print the result as one JSON value' });

  for (const word of new Set(commands.map(({ name }) => name.split(' ')[0]))) {
    const members = commands.filter(({ name }) => name.split(' ')[0] === word);
    const summary = GROUPS[word] ?? `Commands of ${word}`;
    if (members[0].name === word) addCommand(root, members[0]);
    else root.command(word, summary, (group) => members.reduce(addCommand, group));
  }

  let help = '';
  root
    .version(VERSION)
    .alias('help', 'h')
    .wrap(COLUMNS)
    .parseSync([...topic, '--help'], {}, (_error, _argv, output) => void (help = output));
  return help;
}

function addCommand(parser: Argv, command: LocalCommand): Argv {
  const groupWords = command.name.split(' ').length - 1;
  const usage = usageOf(command).split(' ').slice(groupWords).join(' ');
  return parser.command(usage, command.summary, (inner) => declareArgs(inner, command));
}

function declareArgs(parser: Argv, command: LocalCommand): Argv {
  for (const [name, option] of Object.entries(command.args)) {
    const describe = option.help;
    const defaultDescription = option.defaults.length > 0 ? option.defaults.join(', ') : undefined;
    if (!isFlag(command, name)) parser.positional(name, { type: 'string', describe });
    else if (option.type === types.boolean) parser.option(name, { type: 'boolean', describe });
    else parser.option(name, { type: 'string', describe, defaultDescription });
  }
  return parser;
}
