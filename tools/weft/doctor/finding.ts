import type { Config, PeerStatus, Status } from '../../../core/index.ts';
import type { UplinkView } from '../../../plugins/exit/manifest.ts';
import type { SiteView } from '../../../plugins/tunnel/manifest.ts';
import type { DaemonProcess } from '../daemon/commands.ts';

export interface Finding {
  /** What was looked at. */
  check: string;
  status: 'ok' | 'warn' | 'fail' | 'skipped';
  detail: string;
  remedy: string | null;
}

export interface RunningDaemon {
  readonly status: Status;
  readonly peers: readonly PeerStatus[];
  readonly process: DaemonProcess;
  /** Where those plugins run. */
  readonly sites?: readonly SiteView[];
  readonly uplinks?: readonly UplinkView[];
}

/** What the checks share. */
export interface Patient {
  readonly config: Config;
  readonly daemon?: RunningDaemon;
}

type Verdicts = Record<'ok' | 'skipped', (detail: string) => Finding> &
  Record<'warn' | 'fail', (detail: string, remedy: string) => Finding>;

export function verdicts(check: string): Verdicts {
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
