/** Every command of this build. */
import { PLUGIN_COMMANDS } from './build/plugin-commands.ts';
import { MANIFESTS } from './weft/bundle/plugins.ts';
import type { LocalCommand } from './weft/cli/local-command.ts';
import { routerCommands } from './weft/command-list.ts';
import { WORKSTATION_COMMANDS } from './workstation-commands.ts';

export const COMMANDS: readonly LocalCommand[] = [
  ...routerCommands(MANIFESTS, PLUGIN_COMMANDS),
  ...WORKSTATION_COMMANDS,
];
