import type { Config, PeerStatus, Status } from '../../../core/index.ts';
import type { UplinkView } from '../../../plugins/exit/manifest.ts';
import type { SiteView } from '../../../plugins/tunnel/manifest.ts';
import type { DaemonProcess } from '../daemon/commands.ts';

export interface Finding {
  /** The name of the check. */
  check: string;
  status: 'ok' | 'warn' | 'fail' | 'skipped';
  detail: string;
  remedy: string | null;
}

export interface RunningDaemon {
  readonly status: Status;
  readonly peers: readonly PeerStatus[];
  readonly process: DaemonProcess;
  /** `sites` is present if the plugin "tunnel" runs, and `uplinks` if "exit" does. */
  readonly sites?: readonly SiteView[];
  readonly uplinks?: readonly UplinkView[];
}

/** The input of every check. `daemon` is missing if no daemon answers. */
export interface DoctorContext {
  readonly config: Config;
  readonly daemon?: RunningDaemon;
}

type FindingMakers = Record<'ok' | 'skipped', (detail: string) => Finding> &
  Record<'warn' | 'fail', (detail: string, remedy: string) => Finding>;

export function findingsFor(check: string): FindingMakers {
  return {
    ok: (detail) => ({ check, status: 'ok', detail, remedy: null }),
    skipped: (detail) => ({ check, status: 'skipped', detail, remedy: null }),
    warn: (detail, remedy) => ({ check, status: 'warn', detail, remedy }),
    fail: (detail, remedy) => ({ check, status: 'fail', detail, remedy }),
  };
}

/** Undefined where the plugin is off, or not in this build. */
export function tunOf({ plugins }: Config): { device: string; mtu: number } | undefined {
  const options = plugins.find(({ name }) => name === 'tun')?.options;
  return options && { device: String(options.device), mtu: Number(options.mtu) };
}

export function runningPlugin(status: Status, plugin: string): Status['plugins'][0] | undefined {
  return status.plugins.find(({ name, state }) => name === plugin && state === 'running');
}
