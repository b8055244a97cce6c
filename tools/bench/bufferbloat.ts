/** Pings beside a bulk stream, over a narrow line with a modem's long queue. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Lab } from '../lab/lab.ts';
import { median } from '../sim/scenario.ts';
import { CUBIC, narrowLine } from './lines.ts';
import { iperf, mbitsOf, pingTimes, untilPingAnswered } from './probes.ts';
import { routersIn } from './tunnels.ts';

/** A little under the line's rate, so that the queue is Weft's and not the modem's. */
export const RATE_LIMIT = 19_000;

export interface Bloat {
  /** The median ping time under load, less the median when idle. */
  readonly addedMs: number;
  readonly mbits: number;
}

export function measureBloat(rateLimit: number): Promise<Bloat> {
  return Lab.with(async (lab) => {
    const [a, b] = routersIn(lab, 2);
    const [{ device }] = a.cableTo(b);
    for (const router of [a, b]) {
      await narrowLine.apply({ host: router.place, device });
      router.add('node', 'node', { rate_limit: String(rateLimit) });
      await router.start();
    }
    await untilPingAnswered(a.place, b.address);
    const idle = await pingTimes(a.place, b.address, 100);
    const stream = iperf(a.place, b.place, b.address, '--time=14', CUBIC);
    await sleep(3000);
    const loaded = await pingTimes(a.place, b.address, 100, 0.1);
    return { addedMs: median(loaded) - median(idle), mbits: mbitsOf(await stream) };
  });
}
