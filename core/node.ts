/** One Weft node: the packet path, and the kernel that runs plugins on it. */
import { serveDiagnostics } from './commands/diagnostics.ts';
import { servePeers } from './commands/peers.ts';
import { serveStatus } from './commands/status.ts';
import type { Config } from './config/config.ts';
import { messageOf } from './errors.ts';
import { identityOf, type NodeId } from './identity/identity.ts';
import { Commands, type Call, type RawArgs } from './kernel/command.ts';
import { Counters } from './kernel/counters.ts';
import { Log } from './kernel/log.ts';
import type { Plugin } from './kernel/manifest.ts';
import type { Host } from './kernel/plugin-run.ts';
import type { Runtime } from './kernel/runtime.ts';
import { Scope } from './kernel/scope.ts';
import { ServiceRegistry } from './kernel/services.ts';
import { Supervisor } from './kernel/supervisor.ts';
import { Links } from './link/links.ts';
import { Mesh } from './mesh/mesh.ts';
import { startMessages, type Messages } from './messages/messages.ts';
import { Names } from './kernel/names.ts';
import type { Platform } from './platform.ts';
import { Twins } from './secure/twins.ts';
import { PROTOCOL, type VersionRange } from './version.ts';

export interface NodeOptions {
  readonly platform: Platform;
  /** The private key. */
  readonly secret: Uint8Array;
  /** Those in the bundle. The config says which of them run. */
  readonly plugins: readonly Plugin[];
  readonly protocol?: VersionRange;
}

export class WeftNode implements Host {
  readonly id: NodeId;
  readonly runtime: Runtime;
  readonly links: Links;
  readonly mesh: Mesh;
  readonly messages: Messages;
  readonly commands = new Commands();
  readonly names = new Names();
  readonly services = new ServiceRegistry();
  readonly supervisor: Supervisor;
  private plugins: readonly Plugin[];
  private enabled: readonly string[] = [];

  constructor(options: NodeOptions) {
    this.plugins = options.plugins;
    this.runtime = createRuntime(options);
    this.id = this.runtime.identity.id;
    this.links = new Links(this.runtime);
    this.mesh = new Mesh(this.runtime, this.links);
    this.messages = startMessages(this.runtime, this.mesh);
    this.supervisor = new Supervisor(this);
    serveStatus(this, this.supervisor);
    servePeers(this);
    serveDiagnostics(this);
  }

  /** Starts the node, or changes what differs. Returns the names of the plugins that changed. */
  async apply(config: Config, plugins = this.plugins): Promise<string[]> {
    this.plugins = plugins;
    const { log, keyPolicy } = this.runtime;
    log.level = config.node.log_level;
    keyPolicy.allowAes = config.node.cipher === 'auto';
    keyPolicy.renewAfterMs = config.node.rekey_interval * 1000;
    this.links.configure(config);
    this.enabled = config.plugins.map(({ name }) => name);
    const changed = await this.supervisor.apply(config.plugins, plugins);
    this.runtime.platform.system.settle();
    return changed;
  }

  isEnabled(plugin: string): boolean {
    return this.enabled.includes(plugin);
  }

  async run(name: string, args: RawArgs, call: Call): Promise<unknown> {
    const result = this.commands.run(name, args, call);
    if (result) return result;
    const owner = this.plugins.find(({ manifest }) =>
      manifest.commands?.some((command) => command.name === name),
    );
    if (!owner) throw new Error(`the daemon has no command "${name}"; is it another version?`);
    const plugin = owner.manifest.name;
    const remedy = this.isEnabled(plugin)
      ? 'see `weft status`'
      : `run \`weft plugin enable ${plugin}\`, then \`weft reload\``;
    throw new Error(`"${name}" needs plugin "${plugin}", which is not running; ${remedy}`);
  }

  /** Tells the neighbours, so that they route round this node at once. */
  async stop(): Promise<void> {
    for (const { link } of this.links.peers.values()) {
      if (link.isUp) link.hangUp('this node is stopping');
    }
    // A socket may send only on the next turn of the event loop.
    await this.runtime.scope.sleep(1);
    this.halt();
    this.runtime.platform.system.settle();
  }

  /** Stops without a word. */
  halt(): void {
    this.supervisor.stopAll();
    this.runtime.scope.close();
  }
}

function createRuntime({ platform, secret, protocol = PROTOCOL }: NodeOptions): Runtime {
  const log = new Log(platform);
  const counters = new Counters();
  const kernelLog = log.logger('kernel');
  const internalErrors = counters.get('kernel.internal_errors');
  const scope = new Scope(platform, (error) => {
    internalErrors.add();
    kernelLog.error(
      `internal error: ${(error instanceof Error && error.stack) || messageOf(error)}`,
    );
  });
  const identity = identityOf(platform.crypto, secret);
  const keyPolicy = { allowAes: true, renewAfterMs: Infinity };
  const twins = new Twins(platform, log.logger('key'));
  return { platform, identity, protocol, scope, log, counters, twins, keyPolicy };
}
