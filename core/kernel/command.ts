/** Commands that a running node answers. The declaration serves the daemon and the CLI alike. */
import { readValues, type Options, type Values } from '../util/options.ts';
import { UsageError } from '../util/errors.ts';
import type { Pipe } from '../platform/pipe.ts';
import type { Scope } from './scope.ts';

export interface Command<Args extends Options = Options, Result = unknown, Event = unknown> {
  /** One word, or a group and a word: "dht put". */
  readonly name: string;
  readonly summary: string;
  /** Required arguments are given by position, the others as flags. */
  readonly args: Args;
  /** An optional or list argument that is given by position too, after the required ones. */
  readonly trailing?: string;
  /** Formats the JSON result for people. */
  show(result: Result): string;
  /** Formats an event that the command emits while it runs. */
  showEvent?(event: Event): string;
  /** Whether it runs until interrupted, so that a script must be given its events. */
  isEndless?(args: Values<Args>): boolean;
  /** Whether the command should exit with status 1. */
  isFailure?(result: Result): boolean;
}

export function defineCommand<Args extends Options, Result, Event = never>(
  command: Command<Args, Result, Event>,
): Command<Args, Result, Event> {
  return command;
}

export interface Call<Event = unknown> {
  /** Closes when the command ends or its caller goes away. */
  readonly scope: Scope;
  emit(this: void, event: Event): void;
  /** Raw bytes to and from the caller. It closes with the scope. */
  openPipe(this: void): Promise<Pipe>;
}

/** Whatever it throws is reported to the caller. */
export type CommandHandler<Args extends Options, Result, Event> = (
  args: Values<Args>,
  call: Call<Event>,
) => Result | Promise<Result>;

export type RawArgs = ReadonlyMap<string, readonly string[]>;

export function readArgs<Args extends Options>(declared: Args, given: RawArgs): Values<Args> {
  return readValues(declared, given, (message) => {
    throw new UsageError(message);
  });
}

export class Commands {
  private readonly handlers = new Map<string, (args: RawArgs, call: Call) => Promise<unknown>>();

  handle<Args extends Options, Result, Event>(
    owner: Scope,
    command: Command<Args, Result, Event>,
    handler: CommandHandler<Args, Result, Event>,
  ): void {
    if (this.handlers.has(command.name)) throw new Error(`command "${command.name}" is taken`);
    this.handlers.set(command.name, async (args, call) => {
      const scope = owner.child();
      scope.defer(call.scope.defer(() => scope.close()));
      try {
        const result = handler(readArgs(command.args, args), { ...call, scope });
        return await scope.within(Promise.resolve(result));
      } finally {
        scope.close();
      }
    });
    owner.defer(() => this.handlers.delete(command.name));
  }

  /** Undefined when nothing that runs now has this command. */
  run(name: string, args: RawArgs, call: Call): Promise<unknown> | undefined {
    return this.handlers.get(name)?.(args, call);
  }
}
