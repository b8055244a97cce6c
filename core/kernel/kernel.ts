/** Runs plugins, and hands each the capabilities that its manifest names. */
import type { Storage } from '../platform/storage.ts';
import type { Clock } from '../util/clock.ts';
import { messageOf } from '../util/errors.ts';
import { Commands, type Call, type RawArgs } from './command.ts';
import { Counters } from './counters.ts';
import { Log } from './log.ts';
import type { Capabilities, Plugin, PluginConfig, SharedContext } from './manifest.ts';
import type { CapabilityUser, PluginHost } from './plugin-run.ts';
import { Scope } from './scope.ts';
import { ServiceRegistry } from './services.ts';
import { State } from './state.ts';
import { Supervisor } from './supervisor.ts';

export class Kernel implements PluginHost {
  /** Lasts as long as the kernel. An error in it is a bug: logged, counted and survived. */
  readonly scope: Scope;
  readonly log: Log;
  readonly counters = new Counters();
  readonly commands = new Commands();
  readonly services = new ServiceRegistry();
  readonly capabilities = new Map<string, (user: CapabilityUser) => unknown>();
  readonly supervisor = new Supervisor(this);
  private plugins: readonly Plugin[] = [];
  private enabled: readonly string[] = [];

  constructor(
    platform: Clock & { readonly storage: Storage },
    readonly shared: SharedContext,
  ) {
    this.log = new Log(platform);
    const log = this.log.logger('kernel');
    const internalErrors = this.counters.get('kernel.internal_errors');
    this.scope = new Scope(platform, (error) => {
      internalErrors.add();
      log.error(`internal error: ${(error instanceof Error && error.stack) || messageOf(error)}`);
    });
    this.register('state', ({ name }) => new State(platform.storage, this.log.logger(name), name));
  }

  register<Name extends keyof Capabilities>(
    name: Name,
    create: (user: CapabilityUser) => Capabilities[Name],
  ): void {
    this.capabilities.set(name, create);
  }

  /** Runs those of `plugins` that `configs` lists. Returns the names of those that changed. */
  apply(configs: readonly PluginConfig[], plugins: readonly Plugin[]): Promise<string[]> {
    this.plugins = plugins;
    this.enabled = configs.map(({ name }) => name);
    return this.supervisor.apply(configs, plugins);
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

  stop(): void {
    this.supervisor.stopAll();
    this.scope.close();
  }
}
