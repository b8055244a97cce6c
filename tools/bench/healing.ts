/** The outage when the link in use, on a ring of four, silently drops everything. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Lab, eventually, type LabProcess, type LabHost } from '../lab/lab.ts';
import { untilPingAnswered } from './probes.ts';
import type { Tunnel } from './tunnels.ts';

const SETTLE_MS = 5000;
const LIMIT_MS = 60_000;
/** Seconds between pings, which is also the measurement's resolution. */
const INTERVAL = 0.02;

export function measureOutage(tunnel: Tunnel): Promise<number> {
  return Lab.with(async (lab) => {
    // The last host is the target, and lies opposite the first.
    const hosts = [0, 1, 2, 3].map(() => lab.addNamespace());
    const cables = [
      [0, 1],
      [0, 2],
      [1, 3],
      [2, 3],
    ].map(([from, to]) => ({ from, to, nics: lab.cable(hosts[from], hosts[to]) }));
    const [client] = hosts;
    const { target, start } = await tunnel.prepare({ lab, hosts, cables });
    await start();
    await untilPingAnswered(client, target, LIMIT_MS);
    await sleep(SETTLE_MS);

    const sentBytes = async (cable: number): Promise<number> => {
      const [{ device }] = cables[cable].nics;
      return Number(await client.output('cat', `/sys/class/net/${device}/statistics/tx_bytes`));
    };
    const before = [await sentBytes(0), await sentBytes(1)];
    const pinger = startPinging(client, target);
    await sleep(2000);
    const isFirstInUse = (await sentBytes(0)) - before[0] > (await sentBytes(1)) - before[1];

    const { from, to, nics } = cables[isFirstInUse ? 2 : 3];
    await Promise.all([from, to].map((end) => blackHole(hosts[end], nics[0].device)));
    return longestGap(pinger);
  });
}

export function startPinging(client: LabHost, target: string): LabProcess {
  const deadline = LIMIT_MS / 1000 + 10;
  return client.start('ping', '-nD', '-s1000', `-i${INTERVAL}`, `-w${deadline}`, target);
}

/** Call this just after a fault. Waits for replies to resume, and gives the longest gap in ms. */
export async function longestGap(pinger: LabProcess): Promise<number> {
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

export function blackHole(host: LabHost, device: string): Promise<string> {
  const chain =
    'add table inet hole; add chain inet hole in { type filter hook prerouting priority -300; }';
  return host.output('nft', `${chain}; add rule inet hole in iifname ${device} drop`);
}
