import {
  Timer,
  Semaphore,
  WorkQueue,
  equalBytes,
  messageOf,
  type Logger,
  type NodeConfig,
  type WeftNode,
} from '../../../core/index.ts';
import { MANIFESTS } from '../bundle/plugins.ts';
import { describeTrial, type Reloaded } from './commands.ts';
import type { ConfigFile, LoadedConfig } from './config-file.ts';
import { filesOf, type ConfigStore } from './config-store.ts';
import { prepareChecks } from './prepare-checks.ts';

/** These node options are read only when the daemon starts. */
const NEED_RESTART = ['key_file', 'state_dir', 'control_socket', 'addon', 'forwarder'] as const;
/** Preparing the checks may use this share of the CPU. The rest is left to packets. */
const SHARE_OF_TIME = 0.5;

/** Applies the config file to a running node, and takes back a change that nobody confirms. */
export class Reloader {
  private readonly log: Logger;
  private readonly semaphore = new Semaphore(1);
  private readonly timer: Timer;
  private readonly rejected: string;
  private trial?: { readonly deadline: number; readonly before: Uint8Array };

  constructor(
    private readonly node: WeftNode,
    private readonly file: ConfigFile,
    private readonly store: ConfigStore,
    private running: Uint8Array,
    private readonly nodeConfigAtStart: NodeConfig,
  ) {
    const { log, scope } = node.runtime;
    this.rejected = filesOf(file.path).rejected;
    this.log = log.logger('config');
    this.timer = new Timer(scope, () => scope.spawn(() => this.exclusively(() => this.expire())));
  }

  get rollbackIn(): number | null {
    return this.trial ? Math.max(0, Math.ceil((this.trial.deadline - this.now()) / 1000)) : null;
  }

  isFileChanged(): Promise<boolean> {
    return this.exclusively(async () => !equalBytes(await this.store.read(), this.running));
  }

  /** A file that is not valid changes nothing. A trial that is under way keeps its old config. */
  reload(confirmSeconds: number | null = null): Promise<Reloaded> {
    return this.exclusively(async () => {
      let loaded: LoadedConfig;
      try {
        const bytes = await this.store.read();
        await this.prepareChecks(bytes);
        loaded = this.file.load(bytes);
        if (confirmSeconds !== null) await this.beginTrial(confirmSeconds);
        await this.store.markRunning();
        this.running = bytes;
      } catch (error) {
        this.log.error(`not reloaded, the running config stays: ${messageOf(error)}`);
        throw error;
      }
      return this.apply(loaded);
    });
  }

  confirm(): Promise<void> {
    return this.exclusively(async () => {
      this.requireTrial();
      await this.store.dropRollback();
      this.endTrial();
      this.log.info('confirmed');
    });
  }

  rollBack(): Promise<Reloaded> {
    return this.exclusively(() => this.restore());
  }

  private prepareChecks(bytes: Uint8Array): Promise<void> {
    const { scope, platform } = this.node.runtime;
    const steps = prepareChecks(this.file.parse(bytes), MANIFESTS);
    return new WorkQueue(scope, platform, SHARE_OF_TIME).runSteps(scope, this, steps);
  }

  private async beginTrial(seconds: number): Promise<void> {
    if (!this.trial) await this.store.saveRollback();
    this.trial = {
      deadline: this.now() + seconds * 1000,
      before: this.trial?.before ?? this.running,
    };
    this.timer.set(seconds * 1000);
    this.log.warn(describeTrial(seconds));
  }

  /** While this waited for the semaphore, the trial may have been confirmed or renewed. */
  private async expire(): Promise<void> {
    if (!this.timer.isSet && this.trial) await this.restore();
  }

  /** The old config is applied from memory, so that a broken disk cannot lock the owner out. */
  private async restore(): Promise<Reloaded> {
    this.running = this.requireTrial();
    this.endTrial();
    const loaded = this.file.loadToStart(this.running);
    try {
      await this.store.rollBack();
      await this.store.read();
      await this.store.markRunning();
      loaded.warnings.push(`the old config is back; the unconfirmed one is ${this.rejected}`);
    } catch (error) {
      loaded.warnings.push(`the old config runs, but is not in the file: ${messageOf(error)}`);
    }
    return this.apply(loaded);
  }

  private requireTrial(): Uint8Array {
    if (this.trial) return this.trial.before;
    throw new Error('no config is on trial; if one was, `weft log` says when it was rolled back');
  }

  private endTrial(): void {
    this.trial = undefined;
    this.timer.cancel();
  }

  private async apply({ config, plugins: available, warnings }: LoadedConfig): Promise<Reloaded> {
    for (const name of NEED_RESTART) {
      if (config.node[name] !== this.nodeConfigAtStart[name]) {
        warnings.push(`${name} changes when the daemon restarts`);
      }
    }
    const plugins = await this.node.apply(config, available);
    const failures = this.node.kernel.supervisor
      .status()
      .filter(({ name, state }) => state === 'failed' && plugins.includes(name))
      .map(({ name, detail }) => `${name}: ${detail}`);
    warnings.forEach(this.log.warn);
    this.log.info('reloaded');
    return { plugins, failures, warnings, rollbackIn: this.rollbackIn };
  }

  private exclusively<T>(task: () => Promise<T>): Promise<T> {
    return this.semaphore.run(this.node.runtime.scope, task);
  }

  private now(): number {
    return this.node.runtime.platform.now();
  }
}
