import { standardInput } from '#stdio';
import { UsageError, readArgs } from '../../../core/index.ts';
import { codeOf } from '../../../targets/linux/files/files.ts';
import { ConfigFile } from '../daemon/config-file.ts';
import type { Invocation } from './local-command.ts';
import { Exit, print, printJson } from './output.ts';
import type { ParsedCommand } from './parser.ts';

export interface ExecutionContext extends Pick<
  Invocation<unknown>,
  'commands' | 'signal' | 'readInput'
> {
  /** Section types that no edit may touch. */
  readonly lockedTypes?: readonly string[];
}

/** Runs a command and prints its result. Returns the exit status. */
export async function execute(
  { command, args, configPath, json }: ParsedCommand,
  { lockedTypes, ...context }: ExecutionContext,
): Promise<number> {
  const values = readArgs(command.args, args);
  process.stdout.off('error', endWithReader);
  if (command.isEndless?.(values)) process.stdout.prependListener('error', endWithReader);
  const result = await command.run(values, {
    ...context,
    config: new ConfigFile(configPath, lockedTypes),
    raw: Object.fromEntries(args),
    json,
    progress: (message) => print(process.stderr, message),
    warn: (message) => print(process.stderr, `warning: ${message}`),
    emit(event) {
      if (json && command.isEndless?.(values)) printJson(event);
      else if (!json && command.showEvent) print(process.stdout, command.showEvent(event));
    },
  });
  if (json) printJson(result);
  else print(process.stdout, command.show(result), command.isVerbatim);
  return command.exitStatus?.(result) ?? (command.isFailure?.(result) ? Exit.Failed : Exit.Done);
}

/** Nothing is lost when the reader of an endless command leaves, as in `weft log --follow | head`. */
function endWithReader(error: Error): void {
  if (codeOf(error) === 'EPIPE') process.exit(Exit.Done);
}

export async function readStandardInput(maxBytes: number): Promise<Buffer> {
  if (process.stdin.isTTY) print(process.stderr, 'Paste it, then press Enter and Ctrl-D.');
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of standardInput() as AsyncIterable<Buffer>) {
    length += chunk.length;
    if (length > maxBytes) throw new UsageError(`the input is longer than ${maxBytes} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
