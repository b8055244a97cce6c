import { connect, type Socket } from 'node:net';
import {
  CONTROL_API_VERSION,
  UsageError,
  type Command,
  type Options,
} from '../../../core/index.ts';
import {
  checkSocketPath,
  readLines,
  type Args,
  type Confirmation,
  type Reply,
} from './control-protocol.ts';
import { causeOf, codeOf } from '../../../targets/linux/files/files.ts';

const MAX_REPLY_LENGTH = 64 << 20;

export class DaemonAbsent extends Error {}

export type Confirm = (done: Confirmation) => void;

interface CallHandlers<Event> {
  emit?(this: void, event: Event): void;
  /** Receives the second connection of a command that carries raw bytes, such as `connect`. */
  onPipe?(this: void, socket: Socket, confirm: Confirm): void;
  /** Whether a pipe counts as broken unless `onPipe` confirms both of its ends. */
  readonly confirmsPipes?: boolean;
  /** Ends the command. */
  readonly signal?: AbortSignal;
}

/** Runs one command in the daemon that listens at `path`. */
export function callDaemon<Result, Event>(
  path: string,
  command: Command<Options, Result, Event>,
  args: Args = {},
  { emit, onPipe, confirmsPipes = false, signal }: CallHandlers<Event> = {},
): Promise<Result> {
  checkSocketPath(path);
  return new Promise((resolve, reject) => {
    const socket = connect(path);
    socket.write(
      `${JSON.stringify({ version: CONTROL_API_VERSION, command: command.name, args })}\n`,
    );
    const hangUp = (): void => void socket.destroy();
    signal?.addEventListener('abort', hangUp);
    socket.on('error', (error) => reject(explain(path, error)));
    socket.on('close', () => {
      signal?.removeEventListener('abort', hangUp);
      reject(new Error('the daemon closed the connection; has it stopped?'));
    });

    readLines(socket, MAX_REPLY_LENGTH, (line) => {
      const reply = JSON.parse(line) as Reply;
      if ('event' in reply) return emit?.(reply.event as Event);
      if ('pipe' in reply) {
        const { pipe, confirmable } = reply;
        const confirm: Confirm = (done) => {
          if (confirmable) socket.write(`${JSON.stringify({ pipe, done })}\n`);
        };
        return onPipe?.(claimPipe(path, pipe, confirmsPipes), confirm);
      }
      if ('result' in reply) resolve(reply.result as Result);
      else reject(new (reply.error.usage ? UsageError : Error)(reply.error.message));
      socket.destroy();
    });
  });
}

function claimPipe(path: string, ticket: string, confirms: boolean): Socket {
  const socket = connect({ path, allowHalfOpen: true });
  socket.write(`${JSON.stringify({ version: CONTROL_API_VERSION, pipe: ticket, confirms })}\n`);
  return socket;
}

function explain(path: string, error: Error): Error {
  if (['ENOENT', 'ECONNREFUSED'].includes(codeOf(error))) {
    return new DaemonAbsent(
      `the daemon is not running: nothing answers at ${path}. Start the service, or \`weft run\`.`,
    );
  }
  return new Error(`cannot reach the daemon at ${path}: ${causeOf(error)}`);
}

/** For `.catch`: where no daemon runs, the result is undefined. */
export function ignoreAbsence(error: unknown): undefined {
  if (error instanceof DaemonAbsent) return undefined;
  throw error;
}
