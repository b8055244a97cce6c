/** A hub that never rests, while all around it restarts, reloads and sends. */
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { statsCommand, statusCommand } from '../../core/index.ts';
import { reloadCommand } from '../weft/daemon/commands.ts';
import { Lab, eventually } from '../lab/lab.ts';
import { LabRouter } from '../lab/router.ts';
import { WIRES, connect } from '../lab/wires.ts';
import { median } from '../sim/scenario.ts';
import { descriptorsOf, iperf, largest } from './probes.ts';
import { WEFT } from './tunnels.ts';

const MINUTES = Number(process.env.SOAK_MINUTES ?? 20);
const PARTS = 4;

export interface Soak {
  /** The hub's medians, over each quarter of the time. */
  readonly mib: readonly number[];
  readonly descriptors: readonly number[];
  readonly rounds: number;
}

export function soak(): Promise<Soak> {
  return Lab.with(async (lab) => {
    const [hub, ...spokes] = Array.from(
      { length: 5 },
      () => new LabRouter(lab, lab.addNamespace(), WEFT),
    );
    const devices = [WIRES.udp, WIRES.udp, WIRES.tcp, WIRES.ethernet].map((wire, i) => {
      const plugs = lab.cable(spokes[i].place, hub.place);
      connect(wire, spokes[i], hub, plugs);
      return plugs[0].device;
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
        disturb(victim, devices[rounds % spokes.length], rounds),
        reconfigure(hub, rounds).then(() => use(hub, from, to, rounds)),
      ]);
      await eventually('its return', () =>
        hub.place.output('ping', '-nqc1', '-W0.2', victim.address),
      );
      parts[part].mib.push(largest([hub.daemon!], 'VmRSS'));
      parts[part].open.push(descriptorsOf(hub.daemon!));
    }
    await requireUnharmed(hub);
    const descriptors = parts.map(({ open }) => median(open));
    return { mib: parts.map(({ mib }) => median(mib)), descriptors, rounds };
  });
}

async function disturb(victim: LabRouter, device: string, round: number): Promise<void> {
  if (round % 3 === 0) {
    victim.place.ip('link', 'set', device, 'down');
    await sleep(2500);
    return victim.place.ip('link', 'set', device, 'up');
  }
  await victim.daemon!.stop(round % 3 === 1 ? 'SIGKILL' : 'SIGTERM');
  await victim.start();
}

/** Each of these restarts a plugin. */
async function reconfigure(hub: LabRouter, round: number): Promise<void> {
  hub.add('plugin', 'tun', { mtu: String(1380 - (round % 2)) });
  hub.add('announce', null, { pattern: `hub/${round}` });
  hub.add('service', null, { name: `port${round}`, address: '80', allow: '*' });
  hub.add('plugin', 'metrics', { enabled: String(round % 2) });
  await hub.call(reloadCommand);
}

async function use(hub: LabRouter, from: LabRouter, to: LabRouter, round: number): Promise<void> {
  const target = round % 2 === 0 ? to : hub;
  const flags = round % 4 < 2 ? ['--bitrate=200M'] : ['--udp', '--bitrate=20M', '--length=100'];
  await Promise.all([
    iperf(from.place, target.place, target.address, ...flags),
    to.weft('dht', 'put', `key${round}`, 'x'.repeat(1000), '--ttl=60'),
    from.weft('search', `hub/${round}`, '--timeout=1'),
    hub.weft('map'),
  ]);
}

async function requireUnharmed(hub: LabRouter): Promise<void> {
  const { plugins } = await hub.call(statusCommand);
  const errors = (await hub.call(statsCommand))['kernel.internal_errors'];
  if (errors > 0 || plugins.some(({ failures }) => failures > 0)) {
    throw new Error(`the hub met errors:\n${hub.daemon!.stderr.replace(/.* info .*\n/g, '')}`);
  }
}
