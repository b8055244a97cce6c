/** This engine's standard streams serve for every kind of file. */
import type { Readable, Writable } from 'node:stream';

export function standardInput(): Readable {
  return process.stdin;
}

/** Errors are emitted on `process.stdout`. */
export function standardOutput(): Writable {
  return process.stdout;
}
