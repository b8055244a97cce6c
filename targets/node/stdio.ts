/** Standard streams that report every error. Node's own hide some. */
import { createReadStream, writeFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { Writable, type Readable } from 'node:stream';

/** process.stdin reads a block device or a folder as an empty file. */
export function standardInput(): Readable {
  const stdin: Readable = process.stdin;
  return stdin instanceof Socket ? stdin : createReadStream('', { fd: 0, autoClose: false });
}

/**
 * Node's own stream serves for a terminal, a pipe or a socket. On a file it takes a short write
 * for a whole one, and on a block device it writes nothing. Errors are emitted on `process.stdout`.
 */
export function standardOutput(): Writable {
  const stdout: Writable = process.stdout;
  if (stdout instanceof Socket) return stdout;
  return new Writable({
    write(chunk: Buffer, _encoding, done) {
      try {
        writeFileSync(1, chunk);
      } catch (error) {
        stdout.emit('error', error);
      }
      done();
    },
  });
}
