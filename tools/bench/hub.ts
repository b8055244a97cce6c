/** The memory and CPU time that peers cost an idle node. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { statusCommand } from '../../core/index.ts';
import { Lab, eventually } from '../lab/lab.ts';
import { IDLE_MS } from './measure.ts';
import { cpuSeconds, maxMemoryMib } from './probes.ts';
import { routersIn } from './tunnels.ts';

const WATCH_MS = 60_000;

export interface HubFigures {
  readonly mib: number;
  readonly peakMib: number;
  /** A percentage of one core. */
  readonly cpuPercent: number;
}

export function measureHub(peers: number, settleMs: number): Promise<HubFigures> {
  return Lab.with(async (lab) => {
    const [hub] = routersIn(lab, 1);
    const clientHost = lab.addNamespace();
    const [{ ipv4 }] = lab.cable(hub.place, clientHost);
    await hub.start();
    const clients = clientHost.start(
      ...[
        process.execPath,
        '--import=tsx',
        fileURLToPath(new URL('many-peers.ts', import.meta.url)),
      ],
      ...[String(peers), `udp://${ipv4}:${hub.port}`, hub.id.publicKey, hub.password],
      join(lab.folder, 'peers'),
    );
    const untilAllUp = (): Promise<boolean> =>
      eventually(
        `${peers} peers ${clients.stderr}`,
        async () => (await sleep(1000, hub.call(statusCommand))).peersUp === peers,
        600_000,
      );
    await untilAllUp();
    await sleep(settleMs);
    const daemons = [hub.daemon!];
    const before = cpuSeconds(daemons);
    await sleep(WATCH_MS);
    const cpuPercent = (100 * 1000 * (cpuSeconds(daemons) - before)) / WATCH_MS;
    const figures = {
      mib: maxMemoryMib(daemons, 'VmRSS'),
      peakMib: maxMemoryMib(daemons, 'VmHWM'),
    };
    await untilAllUp();
    return { ...figures, cpuPercent };
  });
}

/** Resident MiB of a Node that does nothing. */
export function measureBareNode(): Promise<number> {
  return Lab.with(async (lab) => {
    const node = lab.loopback.start(process.execPath, '-e', 'setInterval(() => {}, 60_000)');
    await sleep(IDLE_MS);
    return maxMemoryMib([node], 'VmRSS');
  });
}
