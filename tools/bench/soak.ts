/** Looks for leaks in a hub that keeps running while its peers restart, flap and send. */
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { statsCommand, statusCommand } from '../../core/index.ts';
import { reloadCommand } from '../weft/daemon/commands.ts';
import { Lab, eventually } from '../lab/lab.ts';
import type { LabRouter } from '../lab/router.ts';
import { WIRES, connect } from '../lab/wires.ts';
import { median } from '../sim/scenario.ts';
import { descriptorsOf, iperf, maxMemoryMib, type Figure } from './probes.ts';
import { routersIn } from './tunnels.ts';

const MINUTES = Number(process.env.SOAK_MINUTES ?? 20);
const PARTS = 4;

/** Gives the medians of the hub's memory and descriptors, for each quarter of the time. */
export function soak(): Promise<Figure[]> {
  return Lab.with(async (lab) => {
    const [hub, ...spokes] = routersIn(lab, 5);
    const devices = [WIRES.udp, WIRES.udp, WIRES.tcp, WIRES.ethernet].map((wire, i) => {
      const nics = lab.cable(spokes[i].place, hub.place);
      connect(wire, spokes[i], hub, nics);
      return nics[0].device;
    });
    for (const router of [hub, ...spokes]) {
      router.add('node', 'node', { rekey_interval: '10' });
      router.add('plugin', 'sampling', {});
      await router.start();
    }
    const config = readFileSync(hub.config);
    const parts = Array.from({ length: PARTS }, () => ({
      mib: [] as number[],
      open: [] as number[],
    }));
    const startedAt = performance.now();
    const partNow = (): number =>
      Math.floor((PARTS * (performance.now() - startedAt)) / (MINUTES * 60_000));

    let rounds = 0;
    for (let part = 0; part < PARTS; part = partNow(), rounds++) {
      const [victim, from, to] = [0, 1, 2].map((i) => spokes[(rounds + i) % spokes.length]);
      writeFileSync(hub.config, config);
      await Promise.all([
        injectFault(victim, devices[rounds % spokes.length], rounds),
        reconfigure(hub, rounds).then(() => generateLoad(hub, from, to, rounds)),
      ]);
      await eventually('its return', () =>
        hub.place.output('ping', '-nqc1', '-W0.2', victim.address),
      );
      parts[part].mib.push(maxMemoryMib([hub.daemon!], 'VmRSS'));
      parts[part].open.push(descriptorsOf(hub.daemon!));
    }
    await assertNoErrors(hub);
    return [
      ['Soak, rounds', rounds],
      ...parts.map(({ mib }, i): Figure => [`Soak, MiB, quarter ${i + 1}`, median(mib)]),
      ...parts.map(({ open }, i): Figure => [`Soak, descriptors, quarter ${i + 1}`, median(open)]),
    ];
  });
}

async function injectFault(victim: LabRouter, device: string, round: number): Promise<void> {
  if (round % 3 === 0) {
    victim.place.ip('link', 'set', device, 'down');
    await sleep(2500);
    return victim.place.ip('link', 'set', device, 'up');
  }
  await victim.daemon!.stop(round % 3 === 1 ? 'SIGKILL' : 'SIGTERM');
  await victim.start();
}

/** Each of these changes restarts a plugin. */
async function reconfigure(hub: LabRouter, round: number): Promise<void> {
  hub.add('plugin', 'tun', { mtu: String(1380 - (round % 2)) });
  hub.add('announce', null, { pattern: `hub/${round}` });
  hub.add('service', null, { name: `port${round}`, address: '80', allow: '*' });
  hub.add('plugin', 'metrics', { enabled: String(round % 2) });
  await hub.call(reloadCommand);
}

async function generateLoad(
  hub: LabRouter,
  from: LabRouter,
  to: LabRouter,
  round: number,
): Promise<void> {
  const target = round % 2 === 0 ? to : hub;
  const flags = round % 4 < 2 ? ['--bitrate=200M'] : ['--udp', '--bitrate=20M', '--length=100'];
  await Promise.all([
    iperf(from.place, target.place, target.address, ...flags),
    to.weft('dht', 'put', `key${round}`, 'x'.repeat(1000), '--ttl=60'),
    from.weft('search', `hub/${round}`, '--timeout=1'),
    hub.weft('map'),
  ]);
}

async function assertNoErrors(hub: LabRouter): Promise<void> {
  const { plugins } = await hub.call(statusCommand);
  const errors = (await hub.call(statsCommand))['kernel.internal_errors'];
  if (errors > 0 || plugins.some(({ failures }) => failures > 0)) {
    throw new Error(`the hub met errors:\n${hub.daemon!.stderr.replace(/.* info .*\n/g, '')}`);
  }
}
