import { defineCommand, messageOf, type Config, type WeftNode } from '../../core/index.ts';
import type { ConfigFile } from './config-file.ts';

/** These are fixed when the daemon starts. */
const NEED_RESTART = ['key_file', 'state_dir', 'control_socket', 'addon'] as const;

export interface Reloaded {
  /** The plugins that were started, stopped or changed. */
  plugins: string[];
  /** Those of them that are not running as a result, each with the cause. */
  failures: string[];
  warnings: string[];
}

export const reloadCommand = defineCommand({
  name: 'reload',
  summary: 'Apply the changed config file',
  args: {},
  show: ({ plugins, failures, warnings }: Reloaded) =>
    [
      plugins.length > 0 ? `Reloaded. Changed plugins: ${plugins.join(', ')}.` : 'Reloaded.',
      ...failures.map((failure) => `failed: ${failure}`),
      ...warnings.map((warning) => `warning: ${warning}`),
    ].join('\n'),
  isFailure: ({ failures }) => failures.length > 0,
});

/** A file that is not valid changes nothing. */
export async function reload(node: WeftNode, file: ConfigFile, atStart: Config): Promise<Reloaded> {
  const log = node.runtime.log.logger('config');
  let loaded: ReturnType<ConfigFile['load']>;
  try {
    loaded = file.load();
  } catch (error) {
    log.error(`not reloaded, the running config stays: ${messageOf(error)}`);
    throw error;
  }
  const { config, warnings } = loaded;
  for (const name of NEED_RESTART) {
    if (config.node[name] !== atStart.node[name]) {
      warnings.push(`${name} changes when the daemon restarts`);
    }
  }
  const plugins = await node.apply(config);
  const failures = node.supervisor
    .status()
    .filter(({ name, state }) => state === 'failed' && plugins.includes(name))
    .map(({ name, detail }) => `${name}: ${detail}`);
  warnings.forEach(log.warn);
  log.info('reloaded');
  return { plugins, failures, warnings };
}
