import type { PluginConfig } from '../config/config.ts';
import { LENDERS, type Capabilities, type Core } from './capabilities.ts';
import type { Logger } from './log.ts';
import type { Manifest, PluginContext, PluginProblem, Services } from './manifest.ts';
import type { Scope } from './scope.ts';
import { scopedSystem, type SystemUser } from './scoped-system.ts';
import type { ServiceRegistry } from './services.ts';

export interface Host extends Core {
  readonly services: ServiceRegistry;
  isEnabled(plugin: string): boolean;
}

/** One run of a plugin, from its start to its stop. It holds the plugin to its manifest. */
export class PluginRun {
  reconfigure?: (config: PluginConfig) => void | Promise<void>;
  summary?: () => string | undefined;
  private readonly systemUser: SystemUser;
  private readonly reporters: (() => readonly PluginProblem[] | undefined)[] = [];

  constructor(
    private readonly host: Host,
    private readonly manifest: Manifest,
    readonly scope: Scope,
  ) {
    this.systemUser = { log: host.runtime.log.logger(manifest.name), problems: new Set() };
  }

  get problems(): PluginProblem[] {
    const all = [...this.systemUser.problems, ...this.reporters.flatMap((list) => list() ?? [])];
    return [...new Map(all.map((problem) => [problem.detail, problem])).values()];
  }

  context({ options, sections }: PluginConfig, log: Logger): PluginContext {
    const { host, manifest, scope } = this;
    const { platform, identity, counters } = host.runtime;
    return {
      id: identity.id,
      options,
      sections,
      scope,
      log,
      now: () => platform.now(),
      random: () => platform.random(),
      counter: (name) => counters.get(`${manifest.name}.${name}`),
      ...this.within(scope),
      within: (inner) => this.within(inner),
      follow: (name) => this.follow(name),
      isEnabled: (plugin) => host.isEnabled(plugin),
      provide: (name, create) => {
        this.mustDeclare(manifest.provides?.includes(name), `providing "${name}"`);
        host.services.provide(name, { scope, create });
      },
      handle: (command, handler) => {
        this.mustDeclare(manifest.commands?.includes(command), `command "${command.name}"`);
        host.commands.handle(scope, command, handler);
      },
      onReconfigure: (apply) => (this.reconfigure = apply),
      describe: (summary) => (this.summary = scope.guard(summary)),
      reportProblems: (list) => void this.reporters.push(scope.guard(list)),
    };
  }

  private within(scope: Scope): Pick<PluginContext, 'use' | 'watch'> {
    const { host, manifest } = this;
    return {
      use: (name) => this.use(name, scope) as never,
      watch: (name, onService) => {
        this.mustDeclare(manifest.wants?.includes(name), `wanting "${name}"`);
        host.services.watch(name, scope, onService as (service: unknown, scope: Scope) => void);
      },
    };
  }

  private follow(name: keyof Services): () => { service: never; scope: Scope } | undefined {
    let current: { service: never; scope: Scope } | undefined;
    this.within(this.scope).watch(name as never, (service, scope) => {
      current = { service, scope };
      scope.defer(() => (current = undefined));
    });
    return () => current;
  }

  private use(name: string, scope: Scope): unknown {
    const { host, manifest } = this;
    if (manifest.requires?.some((service) => service === name)) {
      return host.services.use(name, scope);
    }
    const capability = name as keyof Capabilities;
    this.mustDeclare(manifest.capabilities?.includes(capability), `using "${name}"`);
    // A later release may have a plugin of the same name, whose state and signatures are its own.
    const owner = manifest.revision ? `installed.${manifest.name}` : manifest.name;
    if (capability === 'system') return scopedSystem(host.runtime.platform.system, this.systemUser);
    return LENDERS[capability](host, scope, owner);
  }

  private mustDeclare(isDeclared: boolean | undefined, what: string): void {
    if (!isDeclared) throw new Error(`its manifest does not declare ${what}`);
  }
}
