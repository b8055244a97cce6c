/** The commands that the daemon itself answers, rather than its node. */
import { defineCommand, optional, types } from '../../../core/index.ts';

export interface Reloaded {
  /** The plugins that were started, stopped or changed. */
  plugins: string[];
  /** The changed plugins that failed to start, each with the cause. */
  failures: string[];
  warnings: string[];
  /** Seconds left to confirm the config. */
  rollbackIn: number | null;
}

function showReloaded(verb: string, { plugins, failures, warnings, rollbackIn }: Reloaded): string {
  return [
    plugins.length > 0 ? `${verb}. Changed plugins: ${plugins.join(', ')}.` : `${verb}.`,
    ...failures.map((failure) => `failed: ${failure}`),
    ...warnings.map((warning) => `warning: ${warning}`),
    ...(rollbackIn === null ? [] : [describeTrial(rollbackIn)]),
  ].join('\n');
}

export function describeTrial(seconds: number): string {
  return `The old config returns in ${seconds} s, unless you run \`weft config confirm\`.`;
}

const hasFailures = ({ failures }: Reloaded): boolean => failures.length > 0;

export const reloadCommand = defineCommand({
  name: 'reload',
  summary: 'Apply the changed config file',
  args: {},
  show: (result: Reloaded) => showReloaded('Reloaded', result),
  isFailure: hasFailures,
});

export const applyCommand = defineCommand({
  name: 'config apply',
  summary: 'Apply the changed config file, on trial if you wish',
  args: {
    confirm: optional(
      types.integer(1, 86_400),
      'Seconds after which the old config returns, unless `weft config confirm` is run.',
    ),
  },
  show: (result: Reloaded) => showReloaded('Applied', result),
  isFailure: hasFailures,
});

export const confirmCommand = defineCommand({
  name: 'config confirm',
  summary: 'Keep the config that is on trial',
  args: {},
  show: ({ file }: { file: string }) => `Confirmed: ${file} stays as it is.`,
});

export const rollbackCommand = defineCommand({
  name: 'config rollback',
  summary: 'End a trial now, and bring the old config back',
  args: {},
  show: (result: Reloaded) => showReloaded('Rolled back', result),
  isFailure: hasFailures,
});

export interface DaemonProcess {
  pid: number;
  uid: number;
  /** A bit mask of the first 31 Linux capabilities. */
  capabilities: number;
  /** "Node" or "QuickJS". */
  engine: string;
  /** The engine's version. */
  node: string;
  hasAddon: boolean;
  /** Whether the file differs from the config that runs. */
  isConfigChanged: boolean;
  rollbackIn: number | null;
}

/** For `weft doctor`. */
export const processCommand = defineCommand({
  name: 'process',
  summary: "Describe the daemon's process",
  args: {},
  show: ({ pid }: DaemonProcess) => String(pid),
});
