/** Starts plugins in order, restarts those that fail, and applies a changed config to them. */
import { Backoff } from '../util/backoff.ts';
import { messageOf } from '../util/errors.ts';
import type { Logger } from './log.ts';
import type { Plugin, PluginConfig, PluginProblem } from './manifest.ts';
import { PluginRun, type PluginHost } from './plugin-run.ts';
import { Timer } from './scope.ts';

const RESTART_BACKOFF_MS = { first: 250, last: 60_000, growth: 2 };
/** A plugin that has run this long before it fails starts its backoff afresh. */
const HEALTHY_AFTER_MS = 60_000;
const START_TIMEOUT_MS = 10_000;

/** A "waiting" plugin lacks a service that it requires; a "failed" one awaits its retry timer. */
type PluginState = 'waiting' | 'starting' | 'running' | 'failed';

export interface PluginStatus {
  readonly name: string;
  readonly state: PluginState;
  readonly failures: number;
  /** What it is doing, or why it failed. */
  readonly detail: string;
  readonly problems: readonly PluginProblem[];
}

/** What a plugin's `guard` has set up. If that threw, the plugin cannot start. */
interface Guard {
  readonly run: PluginRun;
  value?: unknown;
  error?: string;
}

interface Entry {
  readonly plugin: Plugin;
  readonly log: Logger;
  readonly retry: Timer;
  readonly backoff: Backoff;
  config: PluginConfig;
  state: PluginState;
  run?: PluginRun;
  guard?: Guard;
  startedAt: number;
  failures: number;
  error?: string;
}

export class Supervisor {
  /** In start order. */
  private entries: Entry[] = [];
  private lastTask: Promise<unknown> = Promise.resolve();

  constructor(private readonly kernel: PluginHost) {}

  status(): PluginStatus[] {
    return this.entries.map(({ config, state, failures, run, guard, error }) => ({
      name: config.name,
      state,
      failures,
      detail: (state === 'failed' ? error : run?.summary?.()) ?? '',
      problems: [guard?.run, run].flatMap((one) => one?.problems ?? []),
    }));
  }

  /** Resolves, with the names of the plugins that changed, when each has been tried once. */
  apply(configs: readonly PluginConfig[], plugins: readonly Plugin[]): Promise<string[]> {
    return this.serialize(async () => {
      const before = this.entries;
      const after = configs.map(
        (config) =>
          before.find((old) => isSamePlugin(old.config, config)) ?? this.newEntry(config, plugins),
      );
      const changed = before.filter(
        (entry) => JSON.stringify(configs[after.indexOf(entry)]) !== JSON.stringify(entry.config),
      );
      const added = after.filter((entry) => !before.includes(entry));
      // Guards come before any step that may take time.
      for (const entry of [...changed, ...added]) this.guard(entry, configs[after.indexOf(entry)]);
      for (const entry of [...changed].reverse()) {
        await this.change(entry, configs[after.indexOf(entry)]);
      }
      this.entries = after;
      await this.startWaiting();
      return [...new Set([...changed, ...added].map(({ config }) => config.name))];
    });
  }

  stopAll(): void {
    for (const entry of this.entries.splice(0).reverse()) {
      this.stop(entry);
      this.guard(entry, undefined);
    }
  }

  private serialize<T>(task: () => Promise<T>): Promise<T> {
    const result = this.lastTask.then(task);
    this.lastTask = result.catch(this.kernel.scope.fail);
    return result;
  }

  private newEntry(config: PluginConfig, plugins: readonly Plugin[]): Entry {
    const { scope, log } = this.kernel;
    const plugin = plugins.find(({ manifest }) => manifest.name === config.name);
    if (!plugin) throw new Error(`this build has no plugin "${config.name}"`);
    const retry = new Timer(scope, () => {
      entry.state = 'waiting';
      void this.serialize(() => this.startWaiting());
    });
    const entry: Entry = {
      plugin,
      config,
      retry,
      log: log.logger(config.name),
      state: 'waiting',
      startedAt: 0,
      backoff: new Backoff(RESTART_BACKOFF_MS),
      failures: 0,
    };
    return entry;
  }

  /** Replaces the guard. The old one ends only once the new one is in place, to leave no gap. */
  private guard(entry: Entry, config: PluginConfig | undefined): void {
    const { plugin, log, guard: old } = entry;
    entry.guard = undefined;
    if (config && plugin.guard) {
      // An error leaves the scope open, since closing it would take the barriers down.
      const scope = this.kernel.scope.child((error) => {
        guard.error = messageOf(error);
        if (entry.state === 'running') entry.run?.scope.fail(error);
      });
      const guard: Guard = { run: new PluginRun(this.kernel, plugin.manifest, scope, log) };
      entry.guard = guard;
      guard.value = scope.guard(() => plugin.guard?.(guard.run.context(config)))();
    }
    old?.run.scope.close();
  }

  private async change(entry: Entry, config: PluginConfig | undefined): Promise<void> {
    entry.backoff.reset();
    if (config) entry.config = config;
    const { run } = entry;
    if (!config || config.error || !run?.reconfigure) return this.stop(entry);
    await this.attempt(run, () => run.reconfigure?.(config));
  }

  private async startWaiting(): Promise<void> {
    for (const entry of this.entries) {
      const { requires = [] } = entry.plugin.manifest;
      const isReady = requires.every((service) => this.kernel.services.has(service));
      if (entry.state === 'waiting' && isReady) await this.start(entry);
    }
  }

  private async start(entry: Entry): Promise<void> {
    const { services, shared } = this.kernel;
    const { manifest } = entry.plugin;
    if (this.kernel.scope.closed) return;
    const scope = this.kernel.scope.child((error) => this.onFailure(entry, run, error));
    const run: PluginRun = new PluginRun(this.kernel, manifest, scope, entry.log);
    entry.run = run;
    entry.state = 'starting';
    entry.startedAt = shared.now();

    await this.attempt(run, async () => {
      if (entry.guard?.error) this.guard(entry, entry.config);
      const error = entry.config.error ?? entry.guard?.error;
      if (error) throw new Error(error);
      await entry.plugin.start(run.context(entry.config), entry.guard?.value);
      const missing = manifest.provides?.find((service) => !services.has(service));
      if (missing) throw new Error(`it did not provide "${missing}"`);
    });
    if (scope.closed) return;
    entry.state = 'running';
    entry.error = undefined;
    entry.log.debug('started');
  }

  /** Runs a plugin's own code, which may throw, reject or hang. */
  private async attempt({ scope }: PluginRun, step: () => void | Promise<void>): Promise<void> {
    const cancel = scope.after(START_TIMEOUT_MS, () => {
      throw new Error(`it was not ready within ${START_TIMEOUT_MS / 1000} s`);
    });
    try {
      await scope.within(Promise.resolve(step()));
    } catch (error) {
      if (!scope.closed) scope.fail(error);
    }
    cancel();
  }

  private stop(entry: Entry): void {
    const { provides = [] } = entry.plugin.manifest;
    for (const user of [...this.entries].reverse()) {
      const dependsOnIt = user.plugin.manifest.requires?.some((service) =>
        provides.includes(service),
      );
      if (dependsOnIt && user.run) this.stop(user);
    }
    const { run } = entry;
    entry.run = undefined;
    entry.state = 'waiting';
    entry.retry.cancel();
    run?.scope.close();
  }

  private onFailure(entry: Entry, run: PluginRun, error: unknown): void {
    const message = messageOf(error);
    if (entry.run !== run) return entry.log.warn(`while stopping: ${message}`);
    this.stop(entry);
    if (this.kernel.shared.now() - entry.startedAt > HEALTHY_AFTER_MS) entry.backoff.reset();
    const level = message === entry.error ? 'debug' : 'error';
    entry.log[level](`failed, and will be tried again: ${message}`);
    entry.state = 'failed';
    entry.error = message;
    entry.failures++;
    entry.retry.set(entry.backoff.next());
  }
}

function isSamePlugin(a: PluginConfig, b: PluginConfig): boolean {
  return a.name === b.name && a.revision === b.revision;
}
