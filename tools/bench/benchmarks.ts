/** The measurements besides the comparison of tunnels. Each gives its figures by name. */
import { WIRES } from '../lab/wires.ts';
import { RATE_LIMIT, measureBloat } from './bufferbloat.ts';
import { measureGrowth } from './growth.ts';
import { measureHandshakeFlood } from './handshakes.ts';
import { measureOutage } from './healing.ts';
import { measureBareNode, measureHub } from './hub.ts';
import { measureLeipzig } from './leipzig.ts';
import { measureMips, measureMipsWireguard } from './mips.ts';
import { measureFailover, measureRoaming } from './paths.ts';
import type { Figure } from './probes.ts';
import { measureRepairs } from './repairs.ts';
import { measureSandbox } from './sandbox.ts';
import { soak } from './soak.ts';
import { measureStartup } from './startup.ts';
import { QUICKJS_BUILD, THIS_BUILD, weft, yggdrasil } from './tunnels.ts';
import * as uses from './uses.ts';

type Benchmark = () => AsyncIterable<Figure> | Promise<Figure[]> | Figure[];

/** The DHT and V8's compiler take two minutes to settle. */
const SETTLE_MS = 120_000;

export const BENCHMARKS: Readonly<Record<string, Benchmark>> = {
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
    const { mib, cpuPercent } = await measureHub(THIS_BUILD, 10, SETTLE_MS);
    yield ['10 peers, MiB', mib];
    yield ['10 peers, % of a core', cpuPercent];
  },
  async *crowd() {
    // So many nodes in one process stall, and their links flap, so the hub is not idle.
    const { mib, peakMib } = await measureHub(THIS_BUILD, 300, 60_000);
    yield ['300 peers, MiB', mib];
    yield ['300 peers, MiB at peak', peakMib];
  },
  async *'quickjs/idle'() {
    const { mib, cpuPercent } = await measureHub(QUICKJS_BUILD, 10, SETTLE_MS);
    yield ['QuickJS, 10 peers, MiB', mib];
    yield ['QuickJS, 10 peers, % of a core', cpuPercent];
  },
  'quickjs/handshakes': () => measureHandshakeFlood(QUICKJS_BUILD),
  'quickjs/leipzig': () => measureLeipzig(QUICKJS_BUILD),
  async *outages() {
    for (const tunnel of [weft(THIS_BUILD), yggdrasil]) {
      yield [`Cut ring, ${tunnel.name}, ms`, await measureOutage(tunnel)];
    }
    const { udp, tcp, ethernet, websocket } = WIRES;
    yield ['Dead path, UDP to TCP, ms', await measureFailover(udp, tcp)];
    yield ['Dead path, Ethernet to WebSocket, ms', await measureFailover(ethernet, websocket)];
    yield ['New address, UDP, ms', await measureRoaming(udp)];
    yield ['New address, TCP, ms', await measureRoaming(tcp)];
    yield ['Dead exit, ms', await uses.measureExitFailover()];
  },
  repairs: measureRepairs,
  async *channels() {
    yield ['Channel, Mbit/s', await uses.measureChannel()];
    yield ['Channel on a long line, Mbit/s', await uses.measureLongChannel()];
  },
  sandbox: measureSandbox,
  status: measureStartup,
  growth: measureGrowth,
  'mips/weft': measureMips,
  'mips/kernel': measureMipsWireguard,
  soak,
};
