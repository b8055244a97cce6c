import { engine } from '#engine';
import {
  ConfigError,
  MAX_UCI_BYTES,
  UsageError,
  dumpUci,
  encodeUci,
  formatProblem,
  type Config,
  type Manifest,
  type Plugin,
  type Problem,
  type UciFile,
} from '../../../core/index.ts';
import { replaceFile } from '../../../targets/linux/files/files.ts';
import { withLock } from '../../../targets/linux/files/lock.ts';
import { PLUGINS } from '../bundle/plugins.ts';
import { installedPlugins } from '../sandbox/installed.ts';
import { checkWholeConfig } from './config-conflicts.ts';
import { ConfigReader } from '../files/config-reader.ts';

export interface LoadedConfig {
  readonly config: Config;
  readonly plugins: readonly Plugin[];
  readonly warnings: string[];
}

/** The config file on disk, checked and edited by the plugins' declarations. */
export class ConfigFile extends ConfigReader {
  constructor(
    path: string,
    /** Section types that no edit may touch. */
    private readonly lockedTypes: readonly string[] = [],
  ) {
    super(path);
  }

  /** Throws a ConfigError that lists every problem. */
  load(bytes = this.read()): LoadedConfig {
    return this.loadUnless(bytes, () => true);
  }

  /**
   * For a daemon that has no other config to run. A problem of one plugin is only a warning, since
   * refusing to start would cut a distant router off.
   */
  loadToStart(bytes: Uint8Array): LoadedConfig {
    return this.loadUnless(bytes, ({ plugin }) => plugin === undefined);
  }

  private loadUnless(bytes: Uint8Array, isFatal: (problem: Problem) => boolean): LoadedConfig {
    const file = this.parse(bytes);
    const plugins = this.plugins(file);
    const manifests = plugins.map(({ manifest }) => manifest);
    const { config, problems, warnings } = checkWholeConfig(file, manifests);
    if (problems.some(isFatal)) throw new ConfigError(this.path, problems);
    return {
      config: { ...config, node: this.withFullPaths(config.node) },
      plugins,
      warnings: [
        ...this.warningsOf(file),
        ...[...problems, ...warnings].map((one) => formatProblem(this.path, one)),
      ],
    };
  }

  /** Lists the built-in plugins and the installed ones. */
  plugins(file = this.parse()): Plugin[] {
    return [...PLUGINS.map(failingIfMissing), ...installedPlugins(this.path, file)];
  }

  manifests(file = this.parse()): Manifest[] {
    return this.plugins(file).map(({ manifest }) => manifest);
  }

  warningsOf(file: UciFile): string[] {
    return file.warnings.map((warning) => formatProblem(this.path, warning));
  }

  /** Refuses a change that adds a problem. A file that has some already may be mended in steps. */
  edit(change: (file: UciFile) => UciFile): Promise<UciFile> {
    this.parse();
    return withLock(this.path, () => {
      const before = this.parse();
      const after = change(before);
      this.refuseLocked(before, after);
      const old = this.problemsOf(before);
      // Each old problem excuses one with the same text.
      const added = this.problemsOf(after).filter((message) => {
        const index = old.indexOf(message);
        if (index >= 0) old.splice(index, 1);
        return index < 0;
      });
      if (added.length > 0) {
        throw new UsageError([...added, `${this.path} is unchanged.`].join('\n'));
      }
      const bytes = encodeUci(after);
      if (bytes.length > MAX_UCI_BYTES) {
        throw new UsageError(`${this.path} would pass ${MAX_UCI_BYTES} bytes`);
      }
      if (after.text !== before.text) replaceFile(this.path, bytes);
      return after;
    });
  }

  private problemsOf(file: UciFile): string[] {
    return checkWholeConfig(file, this.manifests(file)).problems.map(({ message }) => message);
  }

  private refuseLocked(before: UciFile, after: UciFile): void {
    const sectionsOf = (file: UciFile, type: string): string =>
      JSON.stringify(dumpUci(file).sections.filter((section) => section.type === type));
    const touched = this.lockedTypes.find(
      (type) => sectionsOf(before, type) !== sectionsOf(after, type),
    );
    if (touched) throw new UsageError(`"${touched}" sections cannot be changed from this console`);
  }
}

/** A config may come from the other engine's package, so such a plugin is known, and fails alone. */
function failingIfMissing(plugin: Plugin): Plugin {
  const problem = engine.missingPlugins[plugin.manifest.name];
  return problem ? { ...plugin, start: () => Promise.reject(new Error(problem)) } : plugin;
}
