import { existsSync, readFileSync } from 'node:fs';
import { engine } from '#engine';
import { UsageError, WeftNode, messageOf } from '../../../core/index.ts';
import type { Addon } from '../../../targets/linux/addon.ts';
import { NativeForwarder } from '../../../targets/linux/devices/forwarder.ts';
import {
  accountOf,
  dropPrivileges,
  ownCapabilities,
  type Account,
} from '../../../targets/linux/privileges.ts';
import { RevocationFile } from '../../../targets/linux/files/revocation-file.ts';
import * as daemon from './commands.ts';
import type { ConfigFile } from './config-file.ts';
import { filesOf, directConfigStore, rollBackFile } from './config-store.ts';
import { clearStaleSocket, serveControl } from './control-server.ts';
import { isReadableByOthers, readKey } from '../files/key-file.ts';
import { logWriter } from './log-output.ts';
import { Reloader } from './reloader.ts';
import { rootHelperStore } from './root-helper.ts';
import { handOverState } from './state-folder.ts';

/** Runs a node in this process, until SIGINT or SIGTERM. */
export async function runDaemon(file: ConfigFile, user: string | null): Promise<void> {
  const account = user === null ? undefined : accountToBecome(user);
  if (account) engine.prepareToDropPrivileges();
  const notice = await undoUnconfirmed(file);
  const bytes = file.read();
  const { config, plugins, warnings } = file.loadToStart(bytes);
  if (notice) warnings.push(notice);
  const { key_file, state_dir, control_socket } = config.node;
  const { secret } = readKey(key_file);
  if (isReadableByOthers(key_file)) {
    warnings.push(`others can read the key; run: chmod 600 ${key_file}`);
  }
  const addon = config.node.addon || !engine.isAddonOptional ? tryAddon(warnings) : undefined;
  const forwarder = addon && config.node.forwarder ? tryForwarder(addon, warnings) : undefined;
  const node = new WeftNode({
    platform: engine.platform(addon, state_dir, forwarder),
    secret,
    plugins,
  });
  node.links.revocations.addLog(new RevocationFile(key_file));
  const { scope, log } = node.runtime;

  log.entries.on(scope, logWriter());
  const stopSignal = new Promise<string>((resolve) =>
    process.on('SIGINT', resolve).on('SIGTERM', resolve),
  );

  await serveControl(node, control_socket);
  try {
    engine.keepMemorySmall(scope, addon);
    const store = account
      ? rootHelperStore(file.path, control_socket, bytes)
      : directConfigStore(file, bytes);
    addCommands(node, file, new Reloader(node, file, store, bytes, config.node), addon);
    if (account) {
      const problem = handOverState(state_dir, account);
      if (problem) warnings.push(problem);
      dropPrivileges(account, addon);
    }
    const daemonLog = log.logger('daemon');
    daemonLog.info(`this node is ${node.id.address}`);
    warnings.forEach(daemonLog.warn);
    await node.apply(config);
    daemonLog.info(`stopping on ${await stopSignal}`);
  } finally {
    await node.stop();
  }
}

function addCommands(node: WeftNode, file: ConfigFile, reloader: Reloader, addon?: Addon): void {
  const { commands } = node.kernel;
  const { scope } = node.runtime;
  commands.handle(scope, daemon.reloadCommand, () => reloader.reload());
  commands.handle(scope, daemon.applyCommand, ({ confirm }) => reloader.reload(confirm));
  commands.handle(scope, daemon.rollbackCommand, () => reloader.rollBack());
  commands.handle(scope, daemon.confirmCommand, async () => {
    await reloader.confirm();
    return { file: file.path };
  });
  commands.handle(scope, daemon.processCommand, async () => ({
    pid: process.pid,
    uid: process.getuid!(),
    capabilities: ownCapabilities(),
    engine: engine.name,
    node: engine.version,
    hasAddon: addon !== undefined,
    isConfigChanged: await reloader.isFileChanged(),
    rollbackIn: reloader.rollbackIn,
  }));
  process.on('SIGHUP', () => void reloader.reload().catch(() => {}));
  // Unlike most signals, this one does no harm to a Node that is still starting.
  process.on('SIGCONT', () => node.links.redial());
}

function accountToBecome(user: string): Account | undefined {
  const account = accountOf(user);
  if (account.uid === process.getuid!()) return undefined;
  if (process.getuid!() === 0) return account;
  throw new UsageError(`only root can become user ${user}; leave out --user`);
}

/** A crash or a power cut ends a trial as its deadline would. Returns what to tell the owner. */
async function undoUnconfirmed(file: ConfigFile): Promise<string | undefined> {
  const { rollback, rejected } = filesOf(file.path);
  if (!existsSync(rollback)) return undefined;
  // This throws if the trial is that of a daemon which still runs.
  await clearStaleSocket(file.node(readFileSync(rollback)).control_socket);
  rollBackFile(file.path);
  return `the last change was never confirmed, so the old config is back; see ${rejected}`;
}

function tryForwarder(addon: Addon, warnings: string[]): NativeForwarder | undefined {
  try {
    return new NativeForwarder(addon);
  } catch (error) {
    warnings.push(`running more slowly: ${messageOf(error)}`);
    return undefined;
  }
}

function tryAddon(warnings: string[]): Addon | undefined {
  try {
    return engine.loadAddon();
  } catch (error) {
    warnings.push(`running without the addon, so slowly and with no TUN: ${messageOf(error)}`);
    return undefined;
  }
}
