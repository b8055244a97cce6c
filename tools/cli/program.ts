/** All of the command but its quick start, which is in main.ts. */
import { ConfigFile } from '../daemon/config-file.ts';
import { refuseGarbledArguments } from './input.ts';
import { startNode } from './node-commands.ts';
import { Exit, print, report } from './output.ts';
import { configPathIn, type PlainCall } from './plain-call.ts';

export async function main(argv: readonly string[], call: PlainCall | undefined): Promise<number> {
  try {
    if (call?.command !== 'run') return await runAnyCommand(argv);
    await startNode(new ConfigFile(call.configPath), call, (text) => print(process.stderr, text));
    return Exit.Done;
  } catch (error) {
    // main.ts is bundled apart, so it could not tell a UsageError from here.
    return report(error);
  }
}

/** These modules load only now, so that the daemon does not hold them. */
async function runAnyCommand(argv: readonly string[]): Promise<number> {
  refuseGarbledArguments(argv);
  // Arguments may hold a password or an invitation, and any user can list them.
  process.title = 'weft';
  const { commandsFor } = await import('./commands.ts');
  const { execute, readStandardInput } = await import('./execute.ts');
  const { parseArguments } = await import('./parser.ts');
  const commands = commandsFor(new ConfigFile(configPathIn(argv)));
  const parsed = parseArguments(argv, commands);
  const { signal } = new AbortController();
  const setting = { commands, signal, readInput: readStandardInput };
  return parsed ? execute(parsed, setting) : Exit.Done;
}
