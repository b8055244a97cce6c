/** The package's export: a typed client of the control API. See docs/monitoring.md. */
import type { Socket } from 'node:net';
import type { Command } from '../../core/kernel/command.ts';
import type { COMMAND_TABLE } from './daemon/command-table.ts';
import { callDaemon } from './daemon/control-client.ts';
import { DEFAULT_SOCKET, type Args } from './daemon/control-protocol.ts';

export { UsageError } from '../../core/util/errors.ts';
export { CONTROL_API_VERSION } from '../../core/util/version.ts';
export { DaemonAbsent } from './daemon/control-client.ts';

type Table = typeof COMMAND_TABLE;

export type CommandName = keyof Table;
export type ArgsOf<Name extends CommandName> = {
  [Arg in keyof Table[Name]['args']]?: Args[string];
};
export type ResultOf<Name extends CommandName> = Parameters<Table[Name]['show']>[0];
export type EventOf<Name extends CommandName> = Parameters<
  NonNullable<Table[Name]['showEvent']>
>[0];

export interface CallOptions<Name extends CommandName> {
  onEvent?(this: void, event: EventOf<Name>): void;
  /** For "connect" and "listen": the channel's bytes. */
  onPipe?(this: void, socket: Socket): void;
  /** Ends the command. */
  readonly signal?: AbortSignal;
}

export class WeftClient {
  constructor(readonly socketPath = DEFAULT_SOCKET) {}

  /** Rejects with DaemonAbsent, with UsageError for wrong arguments, or with the daemon's error. */
  async call<Name extends CommandName>(
    name: Name,
    args: ArgsOf<Name> = {},
    { onEvent, onPipe, signal }: CallOptions<Name> = {},
  ): Promise<ResultOf<Name>> {
    signal?.throwIfAborted();
    const command = { name } as Command<never, ResultOf<Name>, EventOf<Name>>;
    return callDaemon(this.socketPath, command, args as Args, { emit: onEvent, onPipe, signal });
  }
}
