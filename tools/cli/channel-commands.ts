/** `weft listen` and `weft connect`, whose channel the daemon joins to a socket of its own. */
import { closeSync, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import { UsageError, type Command, type Options } from '../../core/index.ts';
import { connectCommand, listenCommand } from '../../plugins/channel/manifest.ts';
import { callDaemon } from '../daemon/control-client.ts';
import type { LocalCommand } from './local-command.ts';

function withStandardStreams(command: Command<Options, { peer: string }, never>): LocalCommand {
  return {
    ...command,
    needsFullShell: true,
    async run(_args, { config, raw, json }) {
      if (json) throw new UsageError('standard output carries the channel; leave out --json');
      let written = Promise.resolve();
      const onPipe = (socket: Socket): void => void (written = joinStandardStreams(socket));
      try {
        return await callDaemon(config.controlSocket(), command, raw, { onPipe });
      } finally {
        await written;
        process.stdin.destroy();
      }
    },
  };
}

/** Resolves when all that arrived has been written out. */
async function joinStandardStreams(socket: Socket): Promise<void> {
  // The daemon's reply says what went wrong.
  socket.on('error', () => {});
  process.stdin.pipe(socket).pipe(process.stdout);
  await new Promise((resolve) => socket.on('end', resolve).on('close', resolve));
  await new Promise((resolve) => process.stdout.write('', resolve));
  if (process.stdin.isTTY) socket.end();
  // Node never closes its output, but the reader must see the end while input may still flow.
  closeSync(1);
  openSync('/dev/null', 'w');
}

export const commands = [listenCommand, connectCommand].map(withStandardStreams);
