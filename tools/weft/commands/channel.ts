/** `weft listen` and `weft connect`: they join stdin and stdout to a channel in the daemon. */
import { closeSync, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { standardInput, standardOutput } from '#stdio';
import { UsageError, type Command, type Options } from '../../../core/index.ts';
import { connectCommand, listenCommand } from '../../../plugins/channel/manifest.ts';
import { causeOf } from '../../../targets/linux/files/files.ts';
import { callDaemon, type Confirm } from '../daemon/control-client.ts';
import type { LocalCommand } from '../cli/local-command.ts';
import { exitOnOutputError } from '../cli/output.ts';

function withStandardStreams(command: Command<Options, { peer: string }, never>): LocalCommand {
  return {
    ...command,
    needsFullShell: true,
    async run(_args, { config, raw, json }) {
      if (json) throw new UsageError('standard output carries the channel; leave out --json');
      const input = standardInput();
      const stop = new AbortController();
      input.on('error', (error) => stop.abort(error));
      let written = Promise.resolve();
      const onPipe = (socket: Socket, confirm: Confirm): void => {
        send(input, socket, confirm);
        written = receive(socket, confirm);
      };
      try {
        const handlers = { onPipe, confirmsPipes: true, signal: stop.signal };
        return await callDaemon(config.controlSocket(), command, raw, handlers);
      } catch (error) {
        if (!stop.signal.aborted) throw error;
        throw new Error(`cannot read standard input: ${causeOf(stop.signal.reason)}`, {
          cause: error,
        });
      } finally {
        await written;
        input.destroy();
      }
    },
  };
}

function send(input: Readable, socket: Socket, confirm: Confirm): void {
  // The daemon's reply says what went wrong.
  socket.on('error', () => {});
  socket.on('finish', () => confirm('sent'));
  input.pipe(socket);
}

/** Resolves when all that arrived has been written out. */
async function receive(socket: Socket, confirm: Confirm): Promise<void> {
  const output = standardOutput();
  socket.pipe(output, { end: false });
  await new Promise((resolve) => socket.on('end', resolve).on('close', resolve));
  const failure = await new Promise((resolve) => output.write('', resolve));
  if (failure) exitOnOutputError(failure);
  if (process.stdin.isTTY) socket.end();
  closeStandardOutput();
  confirm('written');
}

/** Node never closes its output, but the reader must see the end while input may still flow. */
function closeStandardOutput(): void {
  try {
    // NFS may not report a full disk before this.
    closeSync(1);
  } catch (error) {
    exitOnOutputError(error);
  }
  openSync('/dev/null', 'w');
}

export const commands = [listenCommand, connectCommand].map(withStandardStreams);
