/** The whole `weft` command, except for quick-path.ts. */
import { ConfigFile } from './daemon/config-file.ts';
import { refuseGarbledArguments } from './cli/garbled-arguments.ts';
import { startNode } from './commands/node.ts';
import { Exit, print, report } from './cli/output.ts';
import { configPathIn, type PlainCall } from './cli/plain-call.ts';
import type { LocalCommand } from './cli/local-command.ts';

export type Program = (argv: readonly string[], call: PlainCall | undefined) => Promise<number>;
type CommandLoader = () => Promise<readonly LocalCommand[]>;

export function programWith(loadCommands: CommandLoader): Program {
  return async (argv, call) => {
    try {
      if (call?.command !== 'run') return await runAnyCommand(argv, loadCommands);
      await startNode(new ConfigFile(call.configPath), call, (text) => print(process.stderr, text));
      return Exit.Done;
    } catch (error) {
      // main.ts is a separate bundle, with its own UsageError class, so errors are reported here.
      return report(error);
    }
  };
}

/** These modules are imported late, so that the daemon does not keep them in memory. */
async function runAnyCommand(
  argv: readonly string[],
  loadCommands: CommandLoader,
): Promise<number> {
  refuseGarbledArguments(argv);
  // Arguments may hold a password or an invitation, and any user can list them.
  process.title = 'weft';
  const { commandsFor } = await import('./command-list.ts');
  const { execute, readStandardInput } = await import('./cli/execute.ts');
  const { parseArguments } = await import('./cli/parser.ts');
  const commands = commandsFor(new ConfigFile(configPathIn(argv)), await loadCommands());
  const parsed = await parseArguments(argv, commands);
  const { signal } = new AbortController();
  const context = { commands, signal, readInput: readStandardInput };
  return parsed ? execute(parsed, context) : Exit.Done;
}
