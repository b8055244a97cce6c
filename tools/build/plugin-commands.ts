/** A firmware build replaces this file, to leave out the commands of plugins that it lacks. */
import { commands as routing } from '../map/command.ts';
import type { LocalCommand } from '../weft/cli/local-command.ts';
import { commands as channel } from '../weft/commands/channel.ts';
import { commands as regex } from '../weft/commands/regex.ts';
import { commands as fleet } from '../weft/fleet/commands.ts';
import { commands as dht } from '../weft/commands/partial-results.ts';

/** By plugin: the commands that come with it, but run outside the daemon. */
export const PLUGIN_COMMANDS: Readonly<Record<string, readonly LocalCommand[]>> = {
  routing,
  dht,
  regex,
  channel,
  fleet,
};
