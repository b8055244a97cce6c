/** The control API: one JSON request on a Unix socket, answered by lines of JSON. */
import type { Socket } from 'node:net';
import { UsageError } from '../../../core/index.ts';

export const DEFAULT_SOCKET = '/var/run/weft.sock';

/** Linux's limit on the path of a socket. */
const MAX_SOCKET_PATH_BYTES = 107;

type Scalar = string | number | boolean;
export type Args = Record<string, Scalar | Scalar[]>;

/** Any number of events and tickets for pipes, then a result or an error. */
export type Reply =
  | { event: unknown }
  | { pipe: string; confirmable?: true }
  | { result: unknown }
  | { error: { message: string; usage: boolean } };

/**
 * What a client says of a pipe, in a further line `{pipe, done}` after its request: that it has
 * sent all of its input, or has written out all that it received.
 */
export type Confirmation = 'sent' | 'written';

export function checkSocketPath(path: string): void {
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return;
  throw new UsageError(
    `control_socket ${path} is longer than ${MAX_SOCKET_PATH_BYTES} bytes; choose a shorter path`,
  );
}

/** Calls back with the first line, and leaves the socket paused at the byte after it. */
export function readFirstLine(socket: Socket, limit: number, onLine: (line: string) => void): void {
  const parts: Buffer[] = [];
  let length = 0;
  const read = (chunk: Buffer): void => {
    const end = chunk.indexOf('\n');
    parts.push(end < 0 ? chunk : chunk.subarray(0, end));
    length += end < 0 ? chunk.length : end;
    if (length > limit) return void socket.destroy();
    if (end < 0) return;
    socket.off('data', read).pause();
    if (end + 1 < chunk.length) socket.unshift(chunk.subarray(end + 1));
    onLine(Buffer.concat(parts).toString());
  };
  socket.on('data', read);
}

/** Calls back with each line. A line longer than `limit` ends the connection. */
export function readLines(socket: Socket, limit: number, onLine: (line: string) => void): void {
  let partial = '';
  socket.setEncoding('utf8');
  socket.on('data', (chunk: string) => {
    const lines = chunk.split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? '';
    if ([partial, ...lines].some((line) => line.length > limit)) {
      socket.destroy(new Error(`a line is longer than ${limit} characters`));
    } else {
      lines.forEach(onLine);
    }
  });
}
