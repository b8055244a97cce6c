/** All of the command but its quick start, which is in main.ts. */
import { COMMANDS } from './commands.ts';
import { execute, readStandardInput } from './execute.ts';
import { Exit, report } from './output.ts';
import { parseArguments } from './parser.ts';

export async function main(argv: readonly string[]): Promise<number> {
  try {
    const parsed = parseArguments(argv, COMMANDS);
    const { signal } = new AbortController();
    const setting = { commands: COMMANDS, signal, readInput: readStandardInput };
    return parsed ? await execute(parsed, setting) : Exit.Done;
  } catch (error) {
    // main.ts is bundled apart, so it could not tell a UsageError from here.
    return report(error);
  }
}
