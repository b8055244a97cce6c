/** Reads the command's arguments and standard input safely. */
import { isUtf8 } from 'node:buffer';
import { createReadStream, readFileSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { UsageError } from '../../../core/index.ts';

/** process.stdin reads a block device or a folder as an empty file, which would hide the error. */
export function standardInput(): Readable {
  const stdin: Readable = process.stdin;
  return stdin instanceof Socket ? stdin : createReadStream('', { fd: 0, autoClose: false });
}

/** Node turns the bytes of a code page into U+FFFD, which would be saved as part of a password. */
export function refuseGarbledArguments(argv: readonly string[]): void {
  if (!argv.some((word) => word.includes('\ufffd'))) return;
  if (isUtf8(readFileSync('/proc/self/cmdline'))) return;
  throw new UsageError('an argument is not UTF-8; set the terminal, or save the script, as UTF-8');
}
