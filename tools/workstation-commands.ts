/** The commands that no device has. A firmware build replaces this file. */
import { commands as firmware } from './firmware/commands.ts';
import { demoCommand } from './lab/demo.ts';
import { commands as pluginKit } from './plugin-kit/commands.ts';
import { simCommand } from './sim/command.ts';
import type { LocalCommand } from './weft/cli/local-command.ts';

export const WORKSTATION_COMMANDS: readonly LocalCommand[] = [
  ...firmware,
  ...pluginKit,
  simCommand,
  demoCommand,
];
