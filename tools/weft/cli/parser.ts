/** Finds the command that a command line names, and assigns the values to its arguments. */
import {
  UsageError,
  VERSION,
  didYouMean,
  optional,
  types,
  type Options,
} from '../../../core/index.ts';
import { DEFAULT_CONFIG } from '../files/config-reader.ts';
import { scanArgs, unknownArgument, type ScannedArgs } from './flags.ts';
import type { LocalCommand } from './local-command.ts';
import { print } from './output.ts';
import { requiredArgs, usageOf } from './usage.ts';

const SWITCH = optional(types.boolean, '');
const GLOBAL_FLAGS: Options = {
  config: optional(types.path, ''),
  json: SWITCH,
  help: SWITCH,
  version: SWITCH,
};

export interface ParsedCommand {
  readonly command: LocalCommand;
  readonly args: Map<string, string[]>;
  readonly configPath: string;
  readonly json: boolean;
}

/** Returns undefined if it has printed the help or the version instead. */
export async function parseArguments(
  argv: readonly string[],
  commands: readonly LocalCommand[],
  configPath = DEFAULT_CONFIG,
): Promise<ParsedCommand | undefined> {
  const wordsOf = ({ name }: LocalCommand): string[] => name.split(' ');
  const command = commands.find((one) => beginsWith(scanFor(one, argv).positionals, wordsOf(one)));
  const scanned = command ? scanFor(command, argv) : scanArgs(argv, GLOBAL_FLAGS, 0);
  const { positionals, flags } = scanned;
  const topic = command?.name.split(' ') ?? positionals.filter((word) => word !== 'help');
  const values = command ? positionals.slice(topic.length) : [];

  const isKnown = topic.length === 0 || commands.some((one) => beginsWith(wordsOf(one), topic));
  if (isKnown && asksForHelp(command, scanned, values)) {
    // yargs is large, and only help needs it.
    const { helpFor } = await import('./help.ts');
    print(process.stdout, helpFor(topic, commands, configPath), true);
    return undefined;
  }
  if (isKnown && flags.has('version') && values.length === 0) {
    print(process.stdout, VERSION);
    return undefined;
  }
  if (!command) throw new UsageError(describeUnknownCommand(topic, commands));

  return {
    command,
    args: assignArguments(command, scanned, values),
    configPath: flags.get('config')?.at(-1) ?? configPath,
    json: types.boolean.parse(flags.get('json')?.at(-1) ?? 'false'),
  };
}

/** A flag may stand before the command's name, and only the command knows if it takes a value. */
function scanFor(command: LocalCommand, argv: readonly string[]): ScannedArgs {
  const { name, args, trailing } = command;
  const named = Object.entries(args).filter(([, { form }]) => form !== 'required');
  const takesList = trailing !== undefined && args[trailing].form === 'list';
  const needed = name.split(' ').length + requiredArgs(command).length + Number(takesList);
  return scanArgs(argv, { ...GLOBAL_FLAGS, ...Object.fromEntries(named) }, needed);
}

function beginsWith(words: readonly string[], prefix: readonly string[]): boolean {
  return prefix.every((word, index) => words[index] === word);
}

/** `help` and `-h` ask for help only where they cannot be values, unlike `fleet exec df -h`. */
function asksForHelp(
  command: LocalCommand | undefined,
  { positionals, flags }: ScannedArgs,
  values: readonly string[],
): boolean {
  if (flags.has('help') || (flags.has('h') && values.length === 0)) return true;
  if (!command) return positionals.includes('help');
  const takesValues = requiredArgs(command).length > 0 || command.trailing !== undefined;
  return !takesValues && values.join(' ') === 'help';
}

function assignArguments(
  command: LocalCommand,
  { flags, problems }: ScannedArgs,
  values: readonly string[],
): Map<string, string[]> {
  const { name, trailing } = command;
  const refuse = (problem: string): never => {
    throw new UsageError(
      `${problem}\nUsage: weft ${usageOf(command)}; see \`weft ${name} --help\`.`,
    );
  };
  const required = requiredArgs(command);
  const more = values.slice(required.length);
  if (problems.length > 0) refuse(problems[0]);
  if (flags.has('h')) refuse(unknownArgument('-h'));
  if (flags.has('version')) refuse(unknownArgument('version'));
  if (values.length < required.length) refuse(`<${required[values.length]}> is missing.`);
  if (more.length > 0 && !trailing) refuse(`Unknown argument: ${more[0]}`);

  const args = new Map([...flags].filter(([flag]) => Object.hasOwn(command.args, flag)));
  required.forEach((arg, index) => args.set(arg, [values[index]]));
  if (trailing && more.length > 0) args.set(trailing, [...(args.get(trailing) ?? []), ...more]);
  return args;
}

function describeUnknownCommand(
  words: readonly string[],
  commands: readonly LocalCommand[],
): string {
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
