/** Which tunnels are compared, on which paths, and in what. */
import { resolve } from 'node:path';
import { WIRES } from '../lab/wires.ts';
import { betweenLans } from './lans.ts';
import { lossyLine, narrowLine, plainLine, type Line } from './lines.ts';
import type { Order } from './measure.ts';
import { secureWebSocket } from './secure-websocket.ts';
import { nameOf, type Setup } from './testbed.ts';
import type { Quantity } from './trial.ts';
import {
  QUICKJS_BUILD,
  THIS_BUILD,
  nebula,
  newerWireguardGo,
  weft,
  wireguardGo,
  yggdrasil,
  type Build,
  type Tunnel,
  type Variant,
} from './tunnels.ts';

/** Another build's weft.cjs, such as the last release's, and the path of a newer wireguard-go. */
const { WEFT_BASELINE, WIREGUARD_GO } = process.env;

const baselines: Build[] = WEFT_BASELINE
  ? [{ name: 'Baseline', command: [process.execPath, resolve(WEFT_BASELINE)] }]
  : [];
const builds = [THIS_BUILD, ...baselines];
const newerPeers = WIREGUARD_GO ? [newerWireguardGo(WIREGUARD_GO)] : [];

const CHACHA: Variant = {
  name: 'ChaCha20',
  configure: (router) => router.add('node', 'node', { cipher: 'chacha20' }),
};
const NO_OFFLOAD: Variant = {
  name: 'offload off',
  configure(router) {
    router.add('plugin', 'udp', { offload: '0' });
    router.add('plugin', 'tun', { offload: '0' });
  },
};
const LIBP2P: Variant = { name: 'libp2p', wire: WIRES.libp2p };
const ETHERNET: Variant = { name: 'Ethernet', wire: WIRES.ethernet };
const TCP_LINK: Variant = { name: 'TCP', wire: WIRES.tcp };
/** The kinds of link that share UDP's bound on memory. */
export const OTHER_LINKS: readonly Variant[] = [
  ETHERNET,
  TCP_LINK,
  { name: 'WebSocket', wire: WIRES.websocket },
  { name: 'WebSocket with TLS', wire: secureWebSocket },
];

const standard = weft(THIS_BUILD);
const standards = builds.map((build) => weft(build));
const quickJs = weft(QUICKJS_BUILD);
const otherLinks = OTHER_LINKS.map((variant) => weft(THIS_BUILD, variant));

const direct = (tunnel: Tunnel): Setup => ({ tunnel });
const relayed = (tunnel: Tunnel): Setup => ({ tunnel, relays: 1 });
const over = (line: Line, tunnels: readonly Tunnel[]): Setup[] =>
  tunnels.map((tunnel) => ({ tunnel, line }));

/** Every kind of link that the QuickJS build has, at an end and at a relay. */
export const QUICKJS_FLOODS: readonly Setup[] = [undefined, ETHERNET, TCP_LINK]
  .map((variant) => weft(QUICKJS_BUILD, variant))
  .flatMap((tunnel) => [direct(tunnel), relayed(tunnel)]);

interface Comparison {
  readonly name: string;
  readonly setups: readonly Setup[];
  readonly quantities: readonly Quantity[];
}

const TCP: readonly Quantity[] = ['tcpMbits', 'cpuSecondsPerGb'];
const TCP_AND_DELAY: readonly Quantity[] = [...TCP, 'pingMs', 'loadedPingMs'];
const SURVEY: readonly Quantity[] = [
  ...TCP,
  'udp64PerSecond',
  'pingMs',
  'firstPingMs',
  'idleMib',
  'peakMib',
];

/** The rows that are measured in every respect. Each is picked by its own name. */
const SURVEYED: readonly Setup[] = [
  ...[...standards, weft(THIS_BUILD, CHACHA), quickJs].map(direct),
  ...[nebula, yggdrasil, wireguardGo, ...newerPeers].map(direct),
  ...[...standards, yggdrasil].map(relayed),
  ...over(plainLine, [standard, nebula, yggdrasil]),
  ...[weft(THIS_BUILD, NO_OFFLOAD), ...otherLinks, weft(THIS_BUILD, LIBP2P)].map(direct),
];

function forwarding(
  name: string,
  quantities: readonly Quantity[],
  setups: readonly Setup[],
): Comparison {
  return { name: `forwarding/${name}`, setups, quantities };
}

const COMPARISONS: readonly Comparison[] = [
  ...SURVEYED.map((setup) => ({ name: nameOf(setup), setups: [setup], quantities: SURVEY })),
  forwarding('aes', TCP, standards.map(direct)),
  forwarding(
    'chacha',
    TCP,
    builds.map((build) => direct(weft(build, CHACHA))),
  ),
  forwarding('wireguard', TCP, [standard, ...newerPeers].map(direct)),
  forwarding('relay', TCP, standards.map(relayed)),
  forwarding('plain', TCP_AND_DELAY, over(plainLine, standards)),
  forwarding('lossy', TCP_AND_DELAY, over(lossyLine, standards)),
  forwarding('narrow', TCP_AND_DELAY, over(narrowLine, standards)),
  forwarding(
    'exit',
    TCP,
    builds.map((build) => direct(betweenLans(build, 'exit'))),
  ),
  forwarding(
    'site',
    TCP,
    builds.map((build) => direct(betweenLans(build, 'site to site'))),
  ),
  forwarding('ping', ['pingMs'], [standard, nebula].map(direct)),
  forwarding('udp', ['udp64PerSecond'], [standard, nebula].map(direct)),
  forwarding('peak', ['peakMib'], [relayed(standard), ...[standard, ...otherLinks].map(direct)]),
  { name: 'quickjs/tcp', quantities: TCP, setups: [standard, quickJs].map(direct) },
  {
    name: 'quickjs/chacha',
    quantities: TCP,
    setups: [THIS_BUILD, QUICKJS_BUILD].map((build) => direct(weft(build, CHACHA))),
  },
  { name: 'quickjs/relay', quantities: TCP, setups: [standard, quickJs].map(relayed) },
  { name: 'quickjs/peak', quantities: ['peakMib'], setups: QUICKJS_FLOODS },
];

/** A row that several comparisons share is set up once, and measured for all of them. */
export function ordersFor(isWanted: (name: string) => boolean): Order[] {
  const orders = new Map<string, Order>();
  for (const { setups, quantities } of COMPARISONS.filter(({ name }) => isWanted(name))) {
    for (const setup of setups) {
      const earlier = orders.get(nameOf(setup))?.quantities ?? [];
      orders.set(nameOf(setup), { setup, quantities: new Set([...earlier, ...quantities]) });
    }
  }
  return [...orders.values()];
}
