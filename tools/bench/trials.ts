/** The measurements besides the race of tunnels. Each yields its figures by name. */
import { WIRES } from '../lab/wires.ts';
import { RATE_LIMIT, measureBloat } from './bloat.ts';
import { measureGrowth } from './growth.ts';
import { measureOutage } from './healing.ts';
import { measureBareNode, measureHub } from './hub.ts';
import { measureFailover, measureRoaming } from './paths.ts';
import { measureRepairs } from './repairs.ts';
import { measureSandbox } from './sandbox.ts';
import { soak } from './soak.ts';
import { measureStartup } from './startup.ts';
import { weft, yggdrasil } from './tunnels.ts';
import * as uses from './uses.ts';

type Figure = [name: string, value: number];
type Trial = () => AsyncIterable<Figure> | Iterable<Figure>;

export const TRIALS: Readonly<Record<string, Trial>> = {
  async *bare() {
    yield ['Bare Node, MiB', await measureBareNode()];
  },
  async *bloat() {
    for (const [name, limit] of Object.entries({ 'limit set': RATE_LIMIT, 'no limit': 0 })) {
      const { addedMs, mbits } = await measureBloat(limit);
      yield [`Ping beside a stream, ${name}, ms more`, addedMs];
      yield [`That stream, ${name}, Mbit/s`, mbits];
    }
  },
  async *hub() {
    // The DHT and the compiler take two minutes to come to rest.
    const { mib, cpuPercent } = await measureHub(10, 120_000);
    yield ['10 peers, MiB', mib];
    yield ['10 peers, % of a core', cpuPercent];
  },
  async *crowd() {
    // So many nodes in one process stall, and their links flap, so the hub is not idle.
    const { mib, peakMib } = await measureHub(300, 60_000);
    yield ['300 peers, MiB', mib];
    yield ['300 peers, MiB at peak', peakMib];
  },
  async *outages() {
    for (const contestant of [weft('Weft'), yggdrasil]) {
      yield [`Cut ring, ${contestant.name}, ms`, await measureOutage(contestant)];
    }
    const { udp, tcp, ethernet, websocket } = WIRES;
    yield ['Dead path, UDP to TCP, ms', await measureFailover(udp, tcp)];
    yield ['Dead path, Ethernet to WebSocket, ms', await measureFailover(ethernet, websocket)];
    yield ['New address, UDP, ms', await measureRoaming(udp)];
    yield ['New address, TCP, ms', await measureRoaming(tcp)];
    yield ['Dead exit, ms', await uses.measureExitFailover()];
  },
  async *repairs() {
    for (const [fault, ms] of await measureRepairs()) yield [`Repair, ${fault}, ms`, ms];
  },
  async *uses() {
    yield ['Channel, Mbit/s', await uses.measureChannel()];
    yield ['Channel on a long line, Mbit/s', await uses.measureLongChannel()];
    yield ['Exit, Mbit/s', await uses.measureThrough('exit')];
    yield ['Plain mesh, Mbit/s', await uses.measurePlain()];
    yield ['Site to site, Mbit/s', await uses.measureThrough('tunnel')];
  },
  async *sandbox() {
    const { mib, slowestPingMs } = await measureSandbox();
    for (const [when, size] of mib) yield [`Sandbox, ${when}, MiB`, size];
    yield ['Ping past a bad plugin, ms', slowestPingMs];
  },
  async *status() {
    const { statusMs, bareMs } = await measureStartup();
    yield ['weft status, ms', statusMs];
    yield ['Bare Node, ms', bareMs];
  },
  *growth() {
    for (const { name, usual, time, memory, refusalMs } of measureGrowth()) {
      yield [`Tenfold ${name} (${usual}), time`, time];
      yield [`Tenfold ${name} (${usual}), memory`, memory];
      if (refusalMs) yield [`Too many: ${name}, ms`, refusalMs];
    }
  },
  async *soak() {
    const { mib, descriptors, rounds } = await soak();
    yield ['Soak, rounds', rounds];
    for (const [i, size] of mib.entries()) yield [`Soak, MiB, quarter ${i + 1}`, size];
    for (const [i, open] of descriptors.entries()) {
      yield [`Soak, descriptors, quarter ${i + 1}`, open];
    }
  },
};
