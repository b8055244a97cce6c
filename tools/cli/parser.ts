/** Builds the yargs parser from the commands' declarations. */
import yargs, { type Argv } from 'yargs';
import { COLUMNS, UsageError, VERSION, didYouMean, types, type Option } from '../../core/index.ts';
import { DEFAULT_CONFIG } from '../daemon/config-reader.ts';
import type { LocalCommand } from './local-command.ts';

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

export interface Parsed {
  readonly command: LocalCommand;
  readonly args: Map<string, string[]>;
  readonly configPath: string;
  readonly json: boolean;
}

/** Undefined when yargs has answered by itself, with help or the version. */
export function parseArguments(
  argv: readonly string[],
  commands: readonly LocalCommand[],
  configPath = DEFAULT_CONFIG,
): Parsed | undefined {
  let parsed: Parsed | undefined;
  const add = (parser: Argv, command: LocalCommand): Argv =>
    parser.command(
      usageOf(command)
        .split(' ')
        .slice(command.name.split(' ').length - 1)
        .join(' '),
      command.summary,
      (inner) => declareArgs(inner, command),
      (given) => void (parsed = collect(command, given)),
    );

  const root = yargs([...argv])
    .scriptName('weft')
    .locale('en')
    .parserConfiguration({
      'camel-case-expansion': false,
      'dot-notation': false,
      'greedy-arrays': false,
      'parse-numbers': false,
      'parse-positional-numbers': false,
    })
    .usage('weft [--config FILE] [--json] COMMAND')
    .option('config', {
      type: 'string',
      default: configPath,
      requiresArg: true,
      describe: 'The config file',
    })
    .option('json', { type: 'boolean', describe: 'Print the result as one JSON value' });

  for (const word of new Set(commands.map(({ name }) => name.split(' ')[0]))) {
    const members = commands.filter(({ name }) => name.split(' ')[0] === word);
    if (members[0].name === word) add(root, members[0]);
    else {
      root.command(word, summaryOfGroup(word), (group) =>
        members.reduce(add, group).demandCommand(),
      );
    }
  }
  root
    .demandCommand()
    .strict()
    .version(VERSION)
    .alias('help', 'h')
    .wrap(COLUMNS)
    .exitProcess(false)
    .fail((message) => {
      throw new UsageError(explain(message, argv, commands));
    })
    .parseSync();
  return parsed;
}

function summaryOfGroup(word: string): string {
  return GROUPS[word] ?? `Commands of ${word}`;
}

/** Whether an argument is given as `--name`, rather than by position. */
export function isFlag({ args, trailing }: LocalCommand, name: string): boolean {
  return args[name].form !== 'required' && name !== trailing;
}

export function usageOf({ name, args, trailing }: LocalCommand): string {
  const positions = Object.keys(args).filter((arg) => args[arg].form === 'required');
  const tail = trailing ? [`[${trailing}${args[trailing].form === 'list' ? '..' : ''}]`] : [];
  return [name, ...positions.map((arg) => `<${arg}>`), ...tail].join(' ');
}

function declareArgs(parser: Argv, { args, trailing }: LocalCommand): Argv {
  for (const [name, option] of Object.entries(args)) {
    const describe = option.help;
    if (option.form === 'required' || name === trailing) {
      parser.positional(name, { type: 'string', describe });
    } else if (option.type === types.boolean) parser.option(name, { type: 'boolean', describe });
    else {
      parser.option(name, { type: 'string', describe, requiresArg: true, ...defaultShown(option) });
    }
    // Without this, yargs takes a lone "-" for a missing value.
    if (option.form === 'required') parser.nargs(name, 1);
  }
  return parser;
}

function defaultShown({ defaults }: Option): { defaultDescription?: string } {
  return defaults.length > 0 ? { defaultDescription: defaults.join(', ') } : {};
}

function collect(command: LocalCommand, given: Record<string, unknown> & { _: unknown[] }): Parsed {
  const args = new Map<string, string[]>();
  // What follows "--" may begin with a dash.
  const afterDashes = given._.slice(command.name.split(' ').length).map(String);
  if (afterDashes.length > 0 && !command.trailing) {
    throw new UsageError(`usage: weft ${usageOf(command)}`);
  }
  for (const name of Object.keys(command.args)) {
    const values = [given[name] ?? [], name === command.trailing ? afterDashes : []]
      .flat()
      .map(String);
    if (values.length > 0) args.set(name, values);
  }
  return {
    command,
    args,
    configPath: String([given.config].flat().at(-1)),
    json: given.json === true,
  };
}

function explain(
  message: string,
  argv: readonly string[],
  commands: readonly LocalCommand[],
): string {
  const words = argv.filter((word, i) => !word.startsWith('-') && argv[i - 1] !== '--config');
  const command = commands.find(({ name }) => `${words.join(' ')} `.startsWith(`${name} `));
  if (command) {
    return `${message}\nUsage: weft ${usageOf(command)}; see \`weft ${command.name} --help\`.`;
  }

  const group = commands.some(({ name }) => name.startsWith(`${words[0]} `)) ? `${words[0]} ` : '';
  const choices = commands
    .filter(({ name }) => name.startsWith(group))
    .map(({ name }) => name.slice(group.length).split(' ')[0]);
  const word = words.at(group ? 1 : 0);
  const problem =
    word === undefined
      ? 'name a command.'
      : `unknown command "${group}${word}".${didYouMean(word, choices)}`;
  return `${problem} \`weft ${group}--help\` lists them.`;
}
