/** The Network of a Platform: the addon's devices, and the engine's sockets. */
import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import type { Network } from '../../../core/index.ts';
import type { Addon } from '../addon.ts';
import { NativeEthernet } from '../devices/ethernet.ts';
import type { NativeForwarder } from '../devices/forwarder.ts';
import { openNativeUdp } from '../devices/native-udp.ts';
import { RxBuffers } from '../devices/rx-buffers.ts';
import { openTun } from '../devices/tun.ts';
import { OwnTraffic } from '../own-traffic.ts';
import { connectPipe, listenPipes } from '../sockets/pipes.ts';

type Streams = 'listenTcp' | 'connectTcp' | 'listenWebSocket' | 'connectWebSocket' | 'startLibp2p';

export interface EngineSockets extends Pick<Network, Streams | 'fetch' | 'serveHttp'> {
  /** For an engine that can run without the addon. */
  readonly openPlainUdp?: Network['openUdp'];
}

export function linuxNetwork(
  sockets: EngineSockets,
  addon: Addon | undefined,
  ownTraffic = new OwnTraffic(),
  forwarder?: NativeForwarder,
): Network {
  return {
    ...sockets,
    ...devices(sockets, addon, ownTraffic, forwarder),
    resolve,
    localAddresses,
    defaultGateway,
    connectTcp(to) {
      ownTraffic.willDial(to.host);
      return sockets.connectTcp(to);
    },
    listenPipes,
    connectPipe,
    connectWebSocket(options) {
      ownTraffic.willDial(options.ip);
      return sockets.connectWebSocket(options);
    },
    async startLibp2p(options) {
      const node = await sockets.startLibp2p(options);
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
  };
}

function devices(
  { openPlainUdp = refusing('UDP') }: EngineSockets,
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

export function localAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap((all = []) =>
    all.map(({ address }) => address),
  );
}

/** The table lists a destination's routes cheapest first, with addresses as words of this CPU. */
function defaultGateway(): string | undefined {
  const table = readFileSync('/proc/net/route', 'latin1');
  const hex = /^\S+\t0{8}\t(?!0{8})(\w{8})(\t\S+){4}\t0{8}\t/m.exec(table)?.[1];
  return hex && new Uint8Array(Uint32Array.of(parseInt(hex, 16)).buffer).join('.');
}
