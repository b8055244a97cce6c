/** Every command, in the order that help lists them. */
import {
  logCommand,
  peersCommand,
  pingCommand,
  statsCommand,
  statusCommand,
  traceCommand,
  type Command,
  type Manifest,
} from '../../core/index.ts';
import { completionCommand } from '../console/completion.ts';
import { shellCommand } from '../console/shell.ts';
import { topCommand } from '../console/top.ts';
import {
  applyCommand,
  confirmCommand,
  reloadCommand,
  rollbackCommand,
} from '../daemon/commands.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { callDaemon } from '../daemon/control-client.ts';
import { doctorCommand } from '../doctor/command.ts';
import { importCommand } from '../import/command.ts';
import { MANIFESTS } from '../plugins.ts';
import { installCommand, removeCommand } from '../sandbox/install-commands.ts';
import { installedNames } from '../sandbox/installed.ts';
import { backupCommand, restoreCommand } from './backup-commands.ts';
import * as config from './config-commands.ts';
import { PLUGIN_COMMANDS, WORKSTATION_COMMANDS } from './extras.ts';
import type { LocalCommand } from './local-command.ts';
import { idCommand, initCommand, runCommand } from './node-commands.ts';
import { passwordCommand } from './password-command.ts';
import { inviteCommand, joinCommand } from './peering-commands.ts';
import * as plugin from './plugin-commands.ts';

function inDaemon(command: Command): LocalCommand {
  return {
    ...command,
    run: (_args, invocation) =>
      callDaemon(invocation.config.controlSocket(), command, invocation.raw, invocation),
  };
}

/** A local command stands in front of the daemon's of the same name, and does more with its result. */
function commandsOf({ name, commands = [] }: Manifest): LocalCommand[] {
  const local = PLUGIN_COMMANDS[name] ?? [];
  const plain = commands.filter((command) => !local.some((front) => front.name === command.name));
  return [...plain.map(inDaemon), ...local];
}

/** Those of a router with these plugins. */
export function routerCommands(manifests: readonly Manifest[]): LocalCommand[] {
  return [
    initCommand,
    idCommand,
    runCommand,
    inviteCommand,
    joinCommand,
    passwordCommand,
    ...[
      statusCommand,
      peersCommand,
      pingCommand,
      traceCommand,
      statsCommand,
      logCommand,
      reloadCommand,
    ].map(inDaemon),
    topCommand,
    doctorCommand,
    shellCommand,
    ...manifests.flatMap(commandsOf),
    config.checkCommand,
    config.dumpCommand,
    config.getCommand,
    config.setCommand,
    config.addCommand,
    config.deleteCommand,
    ...[applyCommand, confirmCommand, rollbackCommand].map(inDaemon),
    plugin.listCommand,
    plugin.enableCommand,
    plugin.disableCommand,
    installCommand,
    removeCommand,
    backupCommand,
    restoreCommand,
    importCommand,
    completionCommand,
  ];
}

export const COMMANDS: readonly LocalCommand[] = [
  ...routerCommands(MANIFESTS),
  ...WORKSTATION_COMMANDS,
];

/** With those of the installed plugins. A broken config must not hide the others. */
export function commandsFor(file: ConfigFile): readonly LocalCommand[] {
  const installed = installedNames(file.path).filter(
    (name) => !COMMANDS.some((one) => one.name.split(' ')[0] === name),
  );
  try {
    const manifests = installed.length > 0 ? file.manifests() : [];
    return [
      ...COMMANDS,
      ...manifests.filter(({ name }) => installed.includes(name)).flatMap(commandsOf),
    ];
  } catch {
    return COMMANDS;
  }
}
