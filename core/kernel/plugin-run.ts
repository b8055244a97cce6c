import type { Commands } from './command.ts';
import type { Counters } from './counters.ts';
import type { Log, Logger } from './log.ts';
import type {
  Manifest,
  PluginConfig,
  PluginContext,
  PluginProblem,
  Services,
  SharedContext,
} from './manifest.ts';
import type { Scope } from './scope.ts';
import type { ServiceRegistry } from './services.ts';

/** The plugin that asks for a capability. */
export interface CapabilityUser {
  readonly scope: Scope;
  /** The namespace of the plugin's state and signatures. */
  readonly name: string;
  readonly log: Logger;
  /** A capability adds problems here, and they are shown as the plugin's. */
  readonly problems: Set<PluginProblem>;
}

/** The parts of the kernel that a running plugin needs. */
export interface PluginHost {
  readonly scope: Scope;
  readonly log: Log;
  readonly counters: Counters;
  readonly commands: Commands;
  readonly services: ServiceRegistry;
  readonly capabilities: ReadonlyMap<string, (user: CapabilityUser) => unknown>;
  readonly shared: SharedContext;
  isEnabled(plugin: string): boolean;
}

/** One run of a plugin, from its start to its stop. It holds the plugin to its manifest. */
export class PluginRun {
  reconfigure?: (config: PluginConfig) => void | Promise<void>;
  summary?: () => string | undefined;
  private readonly capabilityProblems = new Set<PluginProblem>();
  private readonly reporters: (() => readonly PluginProblem[] | undefined)[] = [];

  constructor(
    private readonly kernel: PluginHost,
    private readonly manifest: Manifest,
    readonly scope: Scope,
    private readonly log: Logger,
  ) {}

  get problems(): PluginProblem[] {
    const all = [...this.capabilityProblems, ...this.reporters.flatMap((list) => list() ?? [])];
    return [...new Map(all.map((problem) => [problem.detail, problem])).values()];
  }

  context({ options, sections }: PluginConfig): PluginContext {
    const { kernel, manifest, scope, log } = this;
    return {
      ...kernel.shared,
      options,
      sections,
      scope,
      log,
      counter: (name) => kernel.counters.get(`${manifest.name}.${name}`),
      ...this.within(scope),
      within: (inner) => this.within(inner),
      follow: (name) => this.follow(name),
      isEnabled: (plugin) => kernel.isEnabled(plugin),
      provide: (name, create) => {
        this.mustDeclare(manifest.provides?.includes(name), `providing "${name}"`);
        kernel.services.provide(name, { scope, create });
      },
      handle: (command, handler) => {
        this.mustDeclare(manifest.commands?.includes(command), `command "${command.name}"`);
        kernel.commands.handle(scope, command, handler);
      },
      onReconfigure: (apply) => (this.reconfigure = apply),
      describe: (summary) => (this.summary = scope.guard(summary)),
      reportProblems: (list) => void this.reporters.push(scope.guard(list)),
    };
  }

  private within(scope: Scope): Pick<PluginContext, 'use' | 'watch'> {
    const { kernel, manifest } = this;
    return {
      use: (name) => this.use(name, scope) as never,
      watch: (name, onService) => {
        this.mustDeclare(manifest.wants?.includes(name), `wanting "${name}"`);
        kernel.services.watch(name, scope, onService as (service: unknown, scope: Scope) => void);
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
    const { kernel, manifest } = this;
    if (manifest.requires?.some((service) => service === name)) {
      return kernel.services.use(name, scope);
    }
    const isDeclared = manifest.capabilities?.some((capability) => capability === name);
    this.mustDeclare(isDeclared, `using "${name}"`);
    const create = kernel.capabilities.get(name);
    if (!create) throw new Error(`this kernel has no capability "${name}"`);
    // A later release may have a plugin of the same name, whose state and signatures are its own.
    const owner = manifest.revision ? `installed.${manifest.name}` : manifest.name;
    return create({ scope, name: owner, log: this.log, problems: this.capabilityProblems });
  }

  private mustDeclare(isDeclared: boolean | undefined, what: string): void {
    if (!isDeclared) throw new Error(`its manifest does not declare ${what}`);
  }
}
