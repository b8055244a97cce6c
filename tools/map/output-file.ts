/** The file that --out names. */
import { statSync, type Stats } from 'node:fs';
import { UsageError } from '../../core/index.ts';
import { changeMode, createFile, replaceFile } from '../../targets/linux/files/files.ts';

/** A map is made to be served by a web server, which runs as another user. */
const WORLD_READABLE = 0o644;

/** Writing replaces whatever has the name, so that must not be a device, nor the input. */
export function checkOutput(path: string, inputPath: string | null): void {
  if (path === '' || path === '-') throw new UsageError('--out needs a file; omit it for stdout');
  const output = statusOf(path);
  if (!output) return;
  if (!output.isFile()) throw new UsageError(`cannot write ${path}: it is not a regular file`);
  const input = inputPath === null ? undefined : statusOf(inputPath);
  if (input?.dev === output.dev && input.ino === output.ino) {
    throw new UsageError(`cannot write ${path}: it is the file that --file reads`);
  }
}

/** All or nothing. A file that was there keeps its mode and owner. */
export function writeOutput(path: string, text: string): void {
  const content = Buffer.from(`${text}\n`);
  if (createFile(path, content)) changeMode(path, WORLD_READABLE);
  else replaceFile(path, content);
}

/** Any fault is left for the read or the write to report. */
function statusOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}
