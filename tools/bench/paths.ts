/** The outage when a link loses the path in use, or one end its address. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Internet } from '../lab/internet.ts';
import { Lab, type LabProcess } from '../lab/lab.ts';
import type { LabRouter } from '../lab/router.ts';
import { connect, type Wire } from '../lab/wires.ts';
import { longestGap, startPinging } from './healing.ts';
import { untilPingAnswered } from './probes.ts';
import { routersIn } from './tunnels.ts';

const SETTLE_MS = 4000;

/** The first wire must be the one that a link prefers. It fails silently, in one direction only. */
export function measureFailover(first: Wire, second: Wire): Promise<number> {
  return Lab.with(async (lab) => {
    const [a, b] = routersIn(lab, 2);
    const cables = [first, second].map((wire) => {
      const nics = lab.cable(a.place, b.place);
      connect(wire, a, b, nics);
      return nics[0].device;
    });
    const pinger = await settle(a, b);
    const hook = `type filter hook ingress device ${cables[0]} priority 0; policy drop;`;
    await b.place.output('nft', `table netdev cut { chain in { ${hook} }; }`);
    return longestGap(pinger);
  });
}

/** One end moves from one NAT to another, as from Wi-Fi to LTE. */
export function measureRoaming(wire: Wire): Promise<number> {
  return Lab.with(async (lab) => {
    const internet = await Internet.create(lab);
    const [mobile, home] = routersIn(lab, 2);
    const nic = internet.attach(home.place);
    await internet.attachBehindNat(mobile.place, '');
    const lte = (await mobile.place.output('ip', 'route', 'show', 'default')).trim().split(' ');
    const wifi = await internet.attachBehindNat(mobile.place, '');
    connect(wire, mobile, home, [nic, nic]);
    const pinger = await settle(mobile, home);
    mobile.place.ip('link', 'delete', wifi.lan);
    mobile.place.ip('route', 'add', ...lte);
    return longestGap(pinger);
  });
}

async function settle(from: LabRouter, to: LabRouter): Promise<LabProcess> {
  await Promise.all([from.start(), to.start()]);
  await untilPingAnswered(from.place, to.address);
  const pinger = startPinging(from.place, to.address);
  await sleep(SETTLE_MS);
  return pinger;
}
