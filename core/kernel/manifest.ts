/** All that a plugin declares, and all that it is given. */
import type { Options, Values } from '../util/options.ts';
import type { Command, CommandHandler } from './command.ts';
import type { Counter } from './counters.ts';
import type { Logger } from './log.ts';
import type { Scope } from './scope.ts';
import type { State } from './state.ts';

/** What plugins offer each other, by name. A provider adds its own entry by declaration merging. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface Services {}

/**
 * What a plugin may use if its manifest asks, by name. All of it ends with the plugin's scope.
 * Whoever registers a capability with the kernel adds its entry by declaration merging.
 */
export interface Capabilities {
  /** One small file that outlasts a restart. */
  state: Pick<State, 'load' | 'save'>;
}

/** The part of the context that all plugins share. The kernel's creator may add to it. */
export interface SharedContext {
  /** Milliseconds from an arbitrary start. */
  now(): number;
  /** From 0 up to 1. Not for secrets. */
  random(): number;
}

export interface SectionType {
  readonly summary: string;
  readonly options: Options;
}

/** Config validation, command help and the reference all come from this. */
export interface Manifest {
  /** Also the name of its UCI section. */
  readonly name: string;
  /** The version of the plugin API that it was written for. */
  readonly api: number;
  readonly summary: string;
  /** Set on a plugin that can be replaced while the node runs. It changes with the code. */
  readonly revision?: string;
  /** Whether it runs when the config has no section for it. */
  readonly runsByDefault?: boolean;
  readonly provides?: readonly (keyof Services)[];
  readonly requires?: readonly (keyof Services)[];
  /** Optional dependencies: services that it uses whenever they are provided. */
  readonly wants?: readonly (keyof Services)[];
  readonly capabilities?: readonly (keyof Capabilities)[];
  readonly options?: Options;
  /** Further section types, of which a config may have many. */
  readonly sections?: Readonly<Record<string, SectionType>>;
  readonly commands?: readonly Command[];
  /**
   * Finds what no single option shows, such as two sections with one name, so that `config check`
   * refuses whatever the plugin would fail on. It is called only if every value is valid.
   */
  check?(settings: never, report: ConfigReport, isNodeKey: IsNodeKey): void;
}

/** Whether a public key can be a node's identity. Only one in 256 can. */
export type IsNodeKey = (publicKey: string) => boolean;

/** `section` is the one at fault, from the checked settings. It defaults to the plugin's own. */
export interface ConfigReport {
  error(this: void, message: string, section?: object): void;
  warn(this: void, message: string, section?: object): void;
}

/** Something that keeps a running plugin from doing its job. */
export interface PluginProblem {
  readonly detail: string;
  readonly remedy: string;
}

export function defineManifest<const M extends Manifest>(
  manifest: M,
  check?: (settings: Settings<M>, report: ConfigReport, isNodeKey: IsNodeKey) => void,
): M {
  return check ? { ...manifest, check } : manifest;
}

type Listed<Names> = Names extends readonly (infer Name)[] ? Name : never;
type Usable = Capabilities & Services;

export interface Settings<M extends Manifest> {
  readonly options: Values<M['options'] & Options>;
  readonly sections: {
    readonly [Type in keyof M['sections']]: M['sections'][Type] extends SectionType
      ? readonly Values<M['sections'][Type]['options']>[]
      : never;
  };
}

/** One enabled plugin's part of the config. */
export interface PluginConfig {
  readonly name: string;
  readonly revision?: string;
  /** Why the plugin cannot start with these settings. */
  readonly error?: string;
  readonly options: Values<Options>;
  /** The enabled sections of each type that the plugin declares. */
  readonly sections: Readonly<Record<string, readonly Values<Options>[]>>;
}

export interface PluginContext<M extends Manifest = Manifest> extends Settings<M>, SharedContext {
  /** Closes when the plugin stops. An error in it fails the plugin, which is then restarted. */
  readonly scope: Scope;
  readonly log: Logger;
  counter(name: string): Counter;
  /** A capability or a service that the manifest names. */
  use<Name extends Listed<M['capabilities'] | M['requires']> & keyof Usable>(
    name: Name,
  ): Usable[Name];
  /** Gives `use` and `watch` for work that ends with `scope`, sooner than the plugin. */
  within(scope: Scope): Pick<PluginContext<M>, 'use' | 'watch'>;
  /** Whether the config enables that plugin, whether or not it runs. */
  isEnabled(plugin: string): boolean;
  /** Calls back each time that a wanted service appears. The scope closes when it goes. */
  watch<Name extends Listed<M['wants']> & keyof Services>(
    name: Name,
    onService: (service: Services[Name], scope: Scope) => void,
  ): void;
  /** Returns a getter for a wanted service and its scope; it gives undefined during an absence. */
  follow<Name extends Listed<M['wants']> & keyof Services>(
    name: Name,
  ): () => { service: Services[Name]; scope: Scope } | undefined;
  /** `create` is given each user's scope, so that what the user registers can end with it. */
  provide<Name extends Listed<M['provides']> & keyof Services>(
    name: Name,
    create: (user: Scope) => Services[Name],
  ): void;
  handle<Args extends Options, Result, Event>(
    command: Command<Args, Result, Event>,
    handler: CommandHandler<Args, Result, Event>,
  ): void;
  /** Takes changed settings while running. Without this, a change restarts the plugin. */
  onReconfigure(apply: (settings: Settings<M>) => void | Promise<void>): void;
  /** Gives a line for `weft status`. */
  describe(summary: () => string): void;
  /** Adds to what `weft status` and `weft doctor` show as wrong. `list` must answer from memory. */
  reportProblems(list: () => readonly PluginProblem[]): void;
}

export interface Plugin {
  readonly manifest: Manifest;
  /**
   * Sets up what must hold even while the plugin is starting, failed or restarting. It runs before
   * any plugin starts, and its scope lasts for as long as the config has these settings. What it
   * returns is handed to each start.
   */
  guard?(context: PluginContext): unknown;
  start(context: PluginContext, guard?: unknown): void | Promise<void>;
}

export function definePlugin<M extends Manifest, Guard = undefined>(
  manifest: M,
  start: (context: PluginContext<M>, guard: Guard) => void | Promise<void>,
  guard?: (context: PluginContext<M>) => Guard,
): Plugin {
  // The kernel builds each context from this same manifest.
  return { manifest, start, guard };
}
