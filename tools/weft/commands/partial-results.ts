/** The command line's side of the commands that search, whose answers may be incomplete. */
import {
  INCOMPLETE,
  NO_ANSWER,
  messageOf,
  type Command,
  type Options,
} from '../../../core/index.ts';
import { findCommand, getCommand } from '../../../plugins/dht/commands.ts';
import type { LocalCommand } from '../cli/local-command.ts';
import { callDaemon } from '../daemon/control-client.ts';

/**
 * The daemon streams what it finds, and then fails if there may be more. This prints what was
 * found all the same, with the reason on stderr. Without `--strict`, a timeout is only a warning.
 */
export function withPartialResults<Found extends object, Event extends object>(
  command: Command<Options, Found[], Event>,
): LocalCommand<Options, Found[], Event> {
  const incomplete = new WeakSet<Found[]>();
  return {
    ...command,
    async run(args, { config, raw, signal, emit, progress, warn }) {
      const found: Found[] = [];
      const collect = (event: Event): void => {
        const isHop = 'round' in event;
        if (!isHop && !command.isEndless?.(args)) found.push(event as object as Found);
        emit(event);
      };
      try {
        // The daemon tells of a timeout only when asked to be strict.
        const given = 'strict' in args ? { ...raw, strict: '1' } : raw;
        return await callDaemon(config.controlSocket(), command, given, { signal, emit: collect });
      } catch (error) {
        if (!messageOf(error).startsWith(INCOMPLETE) || command.isEndless?.(args)) throw error;
        if (args.strict === false && messageOf(error).endsWith(NO_ANSWER)) {
          warn(messageOf(error));
        } else {
          progress(`weft: ${messageOf(error)}`);
          incomplete.add(found);
        }
        return found;
      }
    },
    show: (found) => (incomplete.has(found) ? '' : command.show(found)),
    isFailure: (found) => incomplete.has(found),
  };
}

/** The local commands of the plugin "dht". */
export const commands = [withPartialResults(getCommand), withPartialResults(findCommand)];
