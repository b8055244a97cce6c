/** How long pings stay away when the link in use, on a ring of four, silently drops everything. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Lab, eventually, type Job, type Place } from '../lab/lab.ts';
import type { Contestant } from './tunnels.ts';

const SETTLE_MS = 5000;
const LIMIT_MS = 60_000;
/** Seconds between pings, which is also the measurement's grain. */
const INTERVAL = 0.02;

export function measureOutage(contestant: Contestant): Promise<number> {
  return Lab.with(async (lab) => {
    // The last place is the target, and lies opposite the first.
    const places = [0, 1, 2, 3].map(() => lab.addNamespace());
    const cables = [
      [0, 1],
      [0, 2],
      [1, 3],
      [2, 3],
    ].map(([from, to]) => ({ from, to, plugs: lab.cable(places[from], places[to]) }));
    const [client] = places;
    const { target, start } = await contestant.prepare({ lab, places, cables });
    await start();
    await eventually(
      'a first ping',
      () => client.output('ping', '-nqc1', '-W0.1', target),
      LIMIT_MS,
    );
    await sleep(SETTLE_MS);

    const sentBytes = async (cable: number): Promise<number> =>
      Number(
        await client.output(
          'cat',
          `/sys/class/net/${cables[cable].plugs[0].device}/statistics/tx_bytes`,
        ),
      );
    const before = [await sentBytes(0), await sentBytes(1)];
    const pinger = startPinging(client, target);
    await sleep(2000);
    const isFirstInUse = (await sentBytes(0)) - before[0] > (await sentBytes(1)) - before[1];

    const { from, to, plugs } = cables[isFirstInUse ? 2 : 3];
    await Promise.all([from, to].map((end) => blackHole(places[end], plugs[0].device)));
    return longestGap(pinger);
  });
}

export function startPinging(client: Place, target: string): Job {
  return client.start(
    'ping',
    '-nD',
    '-s1000',
    `-i${INTERVAL}`,
    `-w${LIMIT_MS / 1000 + 10}`,
    target,
  );
}

/** Between replies, once they have come back for good after what has just been done. */
export async function longestGap(pinger: Job): Promise<number> {
  const replyTimes = (): number[] =>
    [...pinger.stdout.matchAll(/^\[([\d.]+)\] \d+ bytes/gm)].map(
      (match) => 1000 * Number(match[1]),
    );
  const cutAt = Date.now();
  await eventually(
    'pings to return',
    () => replyTimes().filter((time) => time > cutAt).length > 100,
    LIMIT_MS,
  );
  return Math.max(...replyTimes().map((time, i, times) => time - (times[i - 1] ?? time)));
}

export function blackHole(place: Place, device: string): Promise<string> {
  const chain =
    'add table inet hole; add chain inet hole in { type filter hook prerouting priority -300; }';
  return place.output('nft', `${chain}; add rule inet hole in iifname ${device} drop`);
}
