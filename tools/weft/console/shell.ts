/** A console that runs Weft's commands and nothing else, so it is safe as an SSH forced command. */
import { UsageError, types } from '../../../core/index.ts';
import { execute, readStandardInput, type ExecutionContext } from '../cli/execute.ts';
import { defineLocalCommand, type LocalCommand } from '../cli/local-command.ts';
import { Exit, print, report } from '../cli/output.ts';
import { parseArguments } from '../cli/parser.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { completionsFor } from './candidates.ts';
import { Prompt } from './prompt.ts';
import { splitWords } from './words.ts';

/** These section types run programs, so editing one would escape the console. */
const LOCKED_TYPES = ['hook', 'provider'];

const EXIT_COMMANDS = ['exit', 'quit'];

export const shellCommand = defineLocalCommand({
  name: 'shell',
  summary: 'Open a console, for a serial line or as an SSH forced command',
  args: {},
  needsFullShell: true,
  async run(_args, { config, commands: all, signal }): Promise<{ status: number }> {
    const commands = all.filter(({ needsFullShell }) => !needsFullShell).map(withoutPaths);
    const asked = process.env.SSH_ORIGINAL_COMMAND?.trim();
    const status = asked
      ? await runLine(asked, config, { commands, signal, readInput: readStandardInput })
      : await runSession(config, commands);
    return { status };
  },
  show: () => '',
  exitStatus: ({ status }) => status,
});

/** The console neither reads nor writes a file of the user's choosing. */
function withoutPaths(command: LocalCommand): LocalCommand {
  const run: LocalCommand['run'] = (args, invocation) => {
    const path = Object.keys(invocation.raw).find((name) => command.args[name].type === types.path);
    if (path) throw new UsageError(`--${path} names a file, which this console does not allow`);
    return command.run(args, invocation);
  };
  return { ...command, run };
}

/** Piped lines are a script: it stops at the first that fails, with that status. */
async function runSession(config: ConfigFile, commands: readonly LocalCommand[]): Promise<number> {
  const readInput = (): never => {
    throw new UsageError('this console has no input to read from; give the text in place of "-"');
  };
  const prompt = new Prompt('weft> ', async (words) => {
    const asked = words[0] === 'help' && words.length > 1 ? words.slice(1) : words;
    const own = ['help', 'exit'].filter((word) => words.length === 1 && word.startsWith(words[0]));
    return [...(await completionsFor(asked, commands, config)), ...own];
  });
  if (prompt.isTerminal) {
    print(process.stdout, 'Weft. `help` lists the commands, Tab completes, `exit` leaves.');
  }
  for await (const { line, signal } of prompt.lines()) {
    if (EXIT_COMMANDS.includes(line.trim())) break;
    const status = await runLine(line, config, { commands, signal, readInput });
    if (status !== Exit.Done && !prompt.isTerminal) return status;
  }
  return Exit.Done;
}

async function runLine(
  line: string,
  config: ConfigFile,
  context: ExecutionContext,
): Promise<number> {
  try {
    const typed = splitWords(line);
    const words = typed[0] === 'weft' ? typed.slice(1) : typed;
    if (words.length === 0) return Exit.Done;
    if (words.length === 1 && ['help', '?', '--help', '-h'].includes(words[0])) {
      print(process.stdout, overview(context.commands));
      return Exit.Done;
    }
    const argv = words[0] === 'help' ? [...words.slice(1), '--help'] : words;
    const parsed = await parseArguments(argv, context.commands, config.path);
    if (parsed && parsed.configPath !== config.path) {
      throw new UsageError(`this console works on ${config.path} only`);
    }
    return parsed ? await execute(parsed, { ...context, lockedTypes: LOCKED_TYPES }) : Exit.Done;
  } catch (error) {
    return context.signal.aborted ? Exit.Failed : report(error);
  }
}

/** Every command, in little enough room for a screen of 80 by 24. */
function overview(commands: readonly LocalCommand[]): string {
  const names = commands.map(({ name }) => name.split(' '));
  const plain = names.filter((name) => name.length === 1).flat();
  const groups = new Set(names.filter((name) => name.length > 1).map(([group]) => group));
  const members = (group: string): string[] =>
    names.filter(([first]) => first === group).map(([, member]) => member);
  return [
    'Commands:',
    `  ${plain.join(' ')}`,
    ...[...groups].map((group) => `  ${group} ${members(group).join('|')}`),
    '',
    '`help COMMAND` explains one. Tab completes, Up and Down recall earlier lines,',
    'Ctrl-C stops a command, and `exit` leaves.',
  ].join('\n');
}
