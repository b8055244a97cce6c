/** Channels and the failover of exits, each through its own commands and sections. */
import { setTimeout as sleep } from 'node:timers/promises';
import { clientsCommand } from '../../plugins/exit/manifest.ts';
import { Internet } from '../lab/internet.ts';
import { Lab, eventually, type LabHost } from '../lab/lab.ts';
import { LabRouter } from '../lab/router.ts';
import { longestGap, startPinging } from './healing.ts';
import { SERVER, useExits } from './lans.ts';
import { iperf, mbitsOf, tcpMbits } from './probes.ts';
import { openSlowLine, type Line } from './slow-line.ts';
import { WEFT, routersIn } from './tunnels.ts';

export const LONG_LINE: Line = { mbits: 50, rttMs: 50 };

const FORWARDED = { host: '127.0.0.1', port: '5202', server: '5201' };

export function measureChannel(): Promise<number> {
  return Lab.with(async (lab) => {
    const [a, b] = routersIn(lab, 2);
    a.cableTo(b);
    await forwardIperf(a, b);
    return tcpMbits(a.place, b.place, FORWARDED.host, '--port', FORWARDED.port);
  });
}

/** Throughput over 20 s, slow start included. */
export function measureLongChannel(): Promise<number> {
  return Lab.with(async (lab) => {
    const [a, b] = await Promise.all([0, 1].map(() => LabRouter.onLoopback(lab, WEFT)));
    const line = await openSlowLine(LONG_LINE, b.port);
    try {
      a.dialAt(b, `udp://127.0.0.1:${line.port}`);
      await forwardIperf(a, b);
      const options = ['--port', FORWARDED.port, '--time=20'];
      return mbitsOf(await iperf(a.place, b.place, FORWARDED.host, ...options));
    } finally {
      line.close();
    }
  });
}

/** The outage when the exit in use, two hops off, is killed. */
export function measureExitFailover(): Promise<number> {
  return Lab.with(async (lab) => {
    const internet = await Internet.create(lab);
    internet.place.ip('address', 'add', SERVER, 'dev', 'lo');
    const routers = routersIn(lab, 4);
    const [client, relay, ...exits] = routers;
    for (const router of [client, ...exits]) router.cableTo(relay);
    for (const exit of exits) internet.attach(exit.place);
    useExits(client, exits);
    await Promise.all(routers.map((router) => router.start()));
    await untilServerAnswers(client.place);
    const pinger = startPinging(client.place, SERVER);
    await sleep(4000);
    const inUse = await Promise.all(exits.map((exit) => exit.call(clientsCommand)));
    const sent = inUse.map(([served]) => served?.sentBytes ?? 0);
    await exits[sent.indexOf(Math.max(...sent))].daemon?.stop('SIGKILL');
    return longestGap(pinger);
  });
}

function untilServerAnswers(client: LabHost): Promise<string> {
  return eventually('a first ping', () => client.output('ping', '-nqc1', '-W0.2', SERVER), 30_000);
}

async function forwardIperf(from: LabRouter, to: LabRouter): Promise<void> {
  to.add('service', null, { name: 'iperf', address: FORWARDED.server, allow: '*' });
  from.add('forward', null, { listen: FORWARDED.port, target: to.address, port: 'iperf' });
  await Promise.all([from.start(), to.start()]);
  await eventually('a first ping', async () => (await from.weft('ping', to.address)).status === 0);
}
