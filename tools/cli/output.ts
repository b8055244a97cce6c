/** All that the command prints passes through here. */
import { UsageError, messageOf, printable, wrap } from '../../core/index.ts';

export const Exit = { Done: 0, Failed: 1, Usage: 2 } as const;

/** Much of what is shown comes from other nodes, so all of it is made harmless here. */
export function print(stream: NodeJS.WriteStream, text: string, isVerbatim = false): void {
  if (text !== '') stream.write(`${isVerbatim ? printable(text) : wrap(printable(text))}\n`);
}

/** Valid JSON may hold what a terminal acts on; escaped, it means the same. */
export function printJson(value: unknown): void {
  const escape = (character: string): string =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  process.stdout.write(
    `${JSON.stringify(value).replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, escape)}\n`,
  );
}

/** Returns the exit status that the error calls for. */
export function report(error: unknown): number {
  print(process.stderr, `weft: ${messageOf(error)}`);
  return error instanceof UsageError ? Exit.Usage : Exit.Failed;
}
