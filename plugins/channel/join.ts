import type { Pipe, Scope } from '../../core/index.ts';
import { splice } from '../common/stream/splice.ts';
import type { Connection } from './connection.ts';

/** Like `splice`, but the peer reports success only once the local pipe has taken every byte. */
export function joinLocalPipe(
  scope: Scope,
  channel: Connection,
  local: Pipe,
): Promise<string | undefined> {
  const ackEnd = channel.deferEndAck();
  return splice(scope, channel, {
    start: (events) =>
      local.start({
        ...events,
        onClose(error) {
          events.onClose(error);
          if (error === undefined) ackEnd();
        },
      }),
    write: (bytes) => local.write(bytes),
    end: () => local.end(),
    pause: () => local.pause(),
    resume: () => local.resume(),
    close: () => local.close(),
  });
}
