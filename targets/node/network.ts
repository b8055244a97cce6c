/** The Network of a Platform on Node. UDP and devices go through the addon where there is one. */
import { readFileSync } from 'node:fs';
import type { Network } from '../../core/index.ts';
import type { Addon } from '../linux/addon.ts';
import type * as Libp2pDriver from './drivers/libp2p.ts';
import type * as WebSocketDriver from './drivers/websocket.ts';
import { NativeEthernet } from '../linux/devices/ethernet.ts';
import type { NativeForwarder } from '../linux/devices/forwarder.ts';
import { fetch, serveHttp } from './sockets/http.ts';
import { openNativeUdp } from '../linux/devices/native-udp.ts';
import { OwnTraffic } from '../linux/own-traffic.ts';
import { connectPipe, listenPipes } from './sockets/pipes.ts';
import { localAddresses } from './sockets/plain-bindings.ts';
import { openPlainUdp } from './sockets/plain-udp.ts';
import { RxBuffers } from '../linux/devices/rx-buffers.ts';
import { connectTcp, listenTcp } from './sockets/tcp.ts';
import { openTun } from '../linux/devices/tun.ts';

/** Large libraries, each loaded when its plugin first needs it. */
export interface Drivers {
  websocket(): typeof WebSocketDriver;
  libp2p(): typeof Libp2pDriver;
}

export function nodeNetwork(
  addon: Addon | undefined,
  drivers: Drivers,
  ownTraffic = new OwnTraffic(),
  forwarder?: NativeForwarder,
): Network {
  return {
    ...devices(addon, ownTraffic, forwarder),
    resolve,
    localAddresses,
    defaultGateway,
    listenTcp,
    connectTcp(to) {
      ownTraffic.willDial(to.host);
      return connectTcp(to);
    },
    listenPipes,
    connectPipe,
    listenWebSocket: (options) => drivers.websocket().listenWebSocket(options),
    connectWebSocket(options) {
      ownTraffic.willDial(options.ip);
      return drivers.websocket().connectWebSocket(options);
    },
    async startLibp2p(options) {
      const node = await drivers.libp2p().startLibp2p(options);
      const connect = node.connect.bind(node);
      // The second part of a multiaddr is its host, or its relay's.
      options.listen
        .filter((one) => one.includes('/p2p-circuit'))
        .forEach((one) => ownTraffic.willDial(one.split('/')[2]));
      node.connect = (multiaddr) => {
        ownTraffic.willDial(multiaddr.split('/')[2]);
        return connect(multiaddr);
      };
      return node;
    },
    fetch,
    serveHttp,
  };
}

function devices(
  addon: Addon | undefined,
  ownTraffic: OwnTraffic,
  forwarder: NativeForwarder | undefined,
): Pick<Network, 'carriesEcn' | 'openUdp' | 'openTun' | 'openEthernet'> {
  if (!addon) {
    return { openUdp: openPlainUdp, openTun: refusing('TUN'), openEthernet: refusing('Ethernet') };
  }
  const rx = forwarder?.rx ?? new RxBuffers();
  return {
    carriesEcn: true,
    openUdp: (options) =>
      new Promise((opened) => opened(openNativeUdp(addon, rx, options, ownTraffic, forwarder))),
    openTun: (options) => openTun(addon, rx, options, forwarder),
    openEthernet: (options) => new NativeEthernet(addon, rx, options, forwarder),
  };
}

function refusing(what: string): () => never {
  return () => {
    throw new Error(
      `${what} needs the addon, which is not loaded; install the Weft package for this CPU, ` +
        'or build Weft with a C compiler',
    );
  };
}

async function resolve(host: string): Promise<string[]> {
  // For an empty name, lookup warns and finds nothing instead of failing.
  if (host === '') throw new Error('cannot resolve an empty host name');
  const { lookup } = await import('node:dns/promises');
  const found = await lookup(host, { all: true });
  return [...new Set(found.map(({ address }) => address))];
}

/** The table lists a destination's routes cheapest first, with addresses as little-endian hex. */
function defaultGateway(): string | undefined {
  const table = readFileSync('/proc/net/route', 'latin1');
  const hex = /^\S+\t0{8}\t(?!0{8})(\w{8})(\t\S+){4}\t0{8}\t/m.exec(table)?.[1];
  return hex && Buffer.from(hex, 'hex').reverse().join('.');
}
