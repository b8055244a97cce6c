/** All that the command prints passes through here. */
import { standardOutput } from '#stdio';
import { UsageError, messageOf, printable, wrap } from '../../../core/index.ts';
import { causeOf, codeOf } from '../../../targets/linux/files/files.ts';

export const Exit = { Done: 0, Failed: 1, Usage: 2 } as const;

/** Lost output fails the command. EPIPE needs no message: a reader such as `head` has left. */
export function exitOnOutputError(error: unknown): never {
  if (codeOf(error) !== 'EPIPE') {
    print(process.stderr, `weft: cannot write to standard output: ${causeOf(error)}`);
  }
  process.exit(Exit.Failed);
}

/** Much of the text comes from other nodes, so control characters are replaced here. */
export function print(stream: NodeJS.WriteStream, text: string, isVerbatim = false): void {
  if (text === '') return;
  const line = `${isVerbatim ? printable(text) : wrap(printable(text))}\n`;
  if (stream === process.stderr) stream.write(line);
  else standardOutput().write(line);
}

/** Valid JSON may hold terminal control characters. Escaping them keeps the value the same. */
export function printJson(value: unknown): void {
  const escape = (character: string): string =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  standardOutput().write(
    `${JSON.stringify(value).replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, escape)}\n`,
  );
}

/** Returns the exit status that the error calls for. */
export function report(error: unknown): number {
  print(process.stderr, `weft: ${messageOf(error)}`);
  return error instanceof UsageError ? Exit.Usage : Exit.Failed;
}

/** Quotes a word for a POSIX shell, or for UCI, which follows the same rule. */
export function quoted(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}
