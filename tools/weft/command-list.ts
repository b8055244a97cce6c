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
import { completionCommand } from './console/completion.ts';
import { shellCommand } from './console/shell.ts';
import { topCommand } from './console/top.ts';
import { applyCommand, confirmCommand, reloadCommand, rollbackCommand } from './daemon/commands.ts';
import type { ConfigFile } from './daemon/config-file.ts';
import { callDaemon } from './daemon/control-client.ts';
import { doctorCommand } from './doctor/command.ts';
import { importCommand } from './import/command.ts';
import { installCommand, removeCommand } from './commands/install.ts';
import { installedNames } from './sandbox/installed.ts';
import { backupCommand, restoreCommand } from './commands/backup.ts';
import * as config from './commands/config.ts';
import type { LocalCommand } from './cli/local-command.ts';
import { idCommand, initCommand, runCommand } from './commands/node.ts';
import { passwordCommand } from './commands/password.ts';
import { inviteCommand, joinCommand } from './commands/peering.ts';
import * as plugin from './commands/plugin.ts';

/** The commands that come with a plugin but run outside the daemon, by plugin name. */
type PluginCommands = Readonly<Record<string, readonly LocalCommand[]>>;

function inDaemon(command: Command): LocalCommand {
  return {
    ...command,
    run: (_args, invocation) =>
      callDaemon(invocation.config.controlSocket(), command, invocation.raw, invocation),
  };
}

/** A local command replaces the daemon's command of the same name, which it usually wraps. */
function commandsOf(
  { commands = [] }: Manifest,
  local: readonly LocalCommand[] = [],
): LocalCommand[] {
  const plain = commands.filter((command) => !local.some((one) => one.name === command.name));
  return [...plain.map(inDaemon), ...local];
}

/** Lists the commands of a router that is built with these plugins. */
export function routerCommands(
  manifests: readonly Manifest[],
  ofPlugins: PluginCommands,
): LocalCommand[] {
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
    ...manifests.flatMap((manifest) => commandsOf(manifest, ofPlugins[manifest.name])),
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

/** Adds the installed plugins' commands. A broken config must not hide the built-in ones. */
export function commandsFor(
  file: ConfigFile,
  builtIn: readonly LocalCommand[],
): readonly LocalCommand[] {
  const installed = installedNames(file.path).filter(
    (name) => !builtIn.some((one) => one.name.split(' ')[0] === name),
  );
  try {
    const manifests = installed.length > 0 ? file.manifests() : [];
    return [
      ...builtIn,
      ...manifests.filter(({ name }) => installed.includes(name)).flatMap((one) => commandsOf(one)),
    ];
  } catch {
    return builtIn;
  }
}
