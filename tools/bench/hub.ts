/** What peers cost a node that only stands by. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { statusCommand } from '../../core/index.ts';
import { Lab, eventually } from '../lab/lab.ts';
import { LabRouter } from '../lab/router.ts';
import { IDLE_MS } from './measure.ts';
import { cpuSeconds, largest } from './probes.ts';
import { WEFT } from './tunnels.ts';

const WATCH_MS = 60_000;

export interface HubFigures {
  readonly mib: number;
  readonly peakMib: number;
  /** Of one core. */
  readonly cpuPercent: number;
}

export function measureHub(peers: number, settleMs: number): Promise<HubFigures> {
  return Lab.with(async (lab) => {
    const hub = new LabRouter(lab, lab.addNamespace(), WEFT);
    const street = lab.addNamespace();
    const [{ ipv4 }] = lab.cable(hub.place, street);
    await hub.start();
    const crowd = street.start(
      ...[process.execPath, '--import=tsx', fileURLToPath(new URL('crowd.ts', import.meta.url))],
      ...[String(peers), `udp://${ipv4}:${hub.port}`, hub.id.publicKey, hub.password],
      join(lab.folder, 'crowd'),
    );
    const untilAllUp = (): Promise<boolean> =>
      eventually(
        `${peers} peers ${crowd.stderr}`,
        async () => (await sleep(1000, hub.call(statusCommand))).peersUp === peers,
        600_000,
      );
    await untilAllUp();
    await sleep(settleMs);
    const daemons = [hub.daemon!];
    const before = cpuSeconds(daemons);
    await sleep(WATCH_MS);
    const cpuPercent = (100 * 1000 * (cpuSeconds(daemons) - before)) / WATCH_MS;
    const figures = { mib: largest(daemons, 'VmRSS'), peakMib: largest(daemons, 'VmHWM') };
    await untilAllUp();
    return { ...figures, cpuPercent };
  });
}

/** Resident MiB of a Node that does nothing. */
export function measureBareNode(): Promise<number> {
  return Lab.with(async (lab) => {
    const node = lab.loopback.start(process.execPath, '-e', 'setInterval(() => {}, 60_000)');
    await sleep(IDLE_MS);
    return largest([node], 'VmRSS');
  });
}
