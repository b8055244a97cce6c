/** The memory and CPU time that peers cost an idle node. */
import { setTimeout as sleep } from 'node:timers/promises';
import { statusCommand } from '../../core/index.ts';
import { Lab, eventually } from '../lab/lab.ts';
import { section } from '../sim/section.ts';
import { newSecret, peerSection, startCrowd } from './crowd.ts';
import { IDLE_MS } from './measure.ts';
import { cpuSeconds, maxMemoryMib } from './probes.ts';
import { routersIn, type Build } from './tunnels.ts';

const WATCH_MS = 60_000;

export interface HubFigures {
  readonly mib: number;
  readonly peakMib: number;
  /** A percentage of one core. */
  readonly cpuPercent: number;
}

export function measureHub(build: Build, peers: number, settleMs: number): Promise<HubFigures> {
  return Lab.with(async (lab) => {
    const [hub] = routersIn(lab, 1, build);
    const clientHost = lab.addNamespace();
    const [{ ipv4 }] = lab.cable(hub.place, clientHost);
    await hub.start();
    const peer = peerSection(hub, ipv4);
    const config = [peer, section('plugin', 'udp', { listen: ['0.0.0.0:0'] })];
    const members = Array.from({ length: peers }, () => ({ secret: newSecret(), config }));
    const clients = startCrowd(lab, clientHost, { members, startsOneByOne: true });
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
