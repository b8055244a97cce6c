/** Checks the command's arguments. */
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { UsageError } from '../../../core/index.ts';

/** Node turns the bytes of a code page into U+FFFD, which would be saved as part of a password. */
export function refuseGarbledArguments(argv: readonly string[]): void {
  if (!argv.some((word) => word.includes('\ufffd'))) return;
  if (isUtf8(readFileSync('/proc/self/cmdline'))) return;
  throw new UsageError('an argument is not UTF-8; set the terminal, or save the script, as UTF-8');
}
