/** The commands that not every bundle has. A firmware build replaces this file. */
import { commands as dht } from '../daemon/partial-results.ts';
import { commands as firmware } from '../firmware/commands.ts';
import { commands as fleet } from '../fleet/commands.ts';
import { demoCommand } from '../lab/demo.ts';
import { commands as routing } from '../map/command.ts';
import { commands as author } from '../sandbox/author-commands.ts';
import { simCommand } from '../sim/command.ts';
import { commands as channel } from './channel-commands.ts';
import type { LocalCommand } from './local-command.ts';
import { commands as regex } from './regex-commands.ts';

/** By plugin: the commands that come with it, but run outside the daemon. */
export const PLUGIN_COMMANDS: Readonly<Record<string, readonly LocalCommand[]>> = {
  routing,
  dht,
  regex,
  channel,
  fleet,
};

export const WORKSTATION_COMMANDS: readonly LocalCommand[] = [
  ...firmware,
  ...author,
  simCommand,
  demoCommand,
];
