import type { Command, Options, Values } from '../../../core/index.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import type { Args } from '../daemon/control-protocol.ts';

export interface Invocation<Event> {
  readonly config: ConfigFile;
  /** The arguments as unparsed text, for passing on to the daemon. */
  readonly raw: Args;
  readonly json: boolean;
  /** Every command that is available here. */
  readonly commands: readonly LocalCommand[];
  /** Aborts on Ctrl-C in `weft shell`. Elsewhere, Ctrl-C ends the process. */
  readonly signal: AbortSignal;
  /** Reads all of standard input. */
  readInput(this: void, maxBytes: number): Promise<Buffer>;
  emit(this: void, event: Event): void;
  /** `progress` and `warn` write to stderr. */
  progress(this: void, message: string): void;
  warn(this: void, message: string): void;
}

/** A command as the CLI runs it: in this process, though it may call the daemon. */
export interface LocalCommand<
  Declared extends Options = Options,
  Result = unknown,
  Event = unknown,
> extends Command<Declared, Result, Event> {
  /** Its output is for scripts and files, so long lines stay whole. */
  readonly isVerbatim?: boolean;
  /** It is not offered in `weft shell`, which may be all that a remote user is trusted with. */
  readonly needsFullShell?: boolean;
  /** For a command that needs more exit statuses than `isFailure` can give. */
  exitStatus?(result: Result): number;
  run(args: Values<Declared>, invocation: Invocation<Event>): Result | Promise<Result>;
}

export function defineLocalCommand<Declared extends Options, Result, Event = never>(
  command: LocalCommand<Declared, Result, Event>,
): LocalCommand<Declared, Result, Event> {
  return command;
}
