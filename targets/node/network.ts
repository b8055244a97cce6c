import type { Network } from '../../core/index.ts';
import type { Addon } from '../linux/addon.ts';
import { linuxNetwork, type EngineSockets } from '../linux/platform/network.ts';
import type * as Libp2pDriver from './drivers/libp2p.ts';
import type * as WebSocketDriver from './drivers/websocket.ts';
import { fetch, serveHttp } from './sockets/http.ts';
import { openPlainUdp } from './sockets/plain-udp.ts';
import { connectTcp, listenTcp } from './sockets/tcp.ts';

/** Large libraries, each loaded when its plugin first needs it. */
export interface Drivers {
  websocket(): typeof WebSocketDriver;
  libp2p(): typeof Libp2pDriver;
}

export function nodeSockets(drivers: Drivers): EngineSockets {
  return {
    openPlainUdp,
    listenTcp,
    connectTcp,
    fetch,
    serveHttp,
    listenWebSocket: (options) => drivers.websocket().listenWebSocket(options),
    connectWebSocket: (options) => drivers.websocket().connectWebSocket(options),
    startLibp2p: async (options) => drivers.libp2p().startLibp2p(options),
  };
}

export function nodeNetwork(addon: Addon | undefined, drivers: Drivers): Network {
  return linuxNetwork(nodeSockets(drivers), addon);
}
