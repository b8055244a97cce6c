/** One simulated machine: a Platform whose sockets and TUN device are in memory. */
import {
  Packet,
  type Cancel,
  type Crypto,
  type Network,
  type Platform,
  type Storage,
  type System,
  type TunDevice,
  type TunOptions,
  type UdpOptions,
  type UdpRemote,
  type UdpSocket,
} from '../../core/index.ts';
import type { Datagram, World } from './world.ts';

const FIRST_FREE_PORT = 49_152;
const MAX_CACHED_REMOTES = 1024;

function refuse(): never {
  throw new Error('simulated hosts have UDP and TUN only');
}

const NOT_SIMULATED = {
  defaultGateway: () => undefined,
  openEthernet: refuse,
  listenTcp: refuse,
  connectTcp: refuse,
  listenPipes: refuse,
  connectPipe: refuse,
  listenWebSocket: refuse,
  connectWebSocket: refuse,
  startLibp2p: refuse,
  fetch: refuse,
  serveHttp: refuse,
};

/** The system's side of a TUN device. */
export interface VirtualTun {
  readonly options: TunOptions;
  /** What the node has written. */
  readonly written: Uint8Array[];
  inject(packet: Uint8Array): void;
}

/** No kernel stands behind a simulated TUN device, so there is nothing to route or to filter. */
const NO_KERNEL: System = {
  apply: () => () => {},
  settle: () => {},
  run: () => Promise.resolve('simulated hosts run no programs'),
  subnets: () => [],
  specificRoutes: () => [],
  deviceFor: () => undefined,
  onChange: () => () => {},
  onDial: () => () => {},
};

export class Host implements Platform {
  readonly system = NO_KERNEL;
  readonly crypto: Crypto;
  readonly network: Network = {
    ...NOT_SIMULATED,
    openUdp: (options) => this.openUdp(options),
    openTun: (options) => this.openTun(options),
    resolve: (name) => this.resolve(name),
    localAddresses: () => [this.ip],
  };
  /** With 28 bytes of IP and UDP headers for each datagram. */
  sentBytes = 0;
  tun?: VirtualTun;
  memoryPools?: Platform['memoryPools'];
  private readonly sockets = new Map<number, (datagram: Datagram) => void>();
  /** Every machine's clock counts from its own boot. */
  private readonly bootedAt: number;

  constructor(
    private readonly world: World,
    /** Change it with `World.move`. */
    public ip: string,
    readonly storage: Storage,
  ) {
    this.crypto = world.crypto;
    this.bootedAt = world.clock.now();
  }

  now(): number {
    return this.world.clock.now() - this.bootedAt;
  }

  setTimer(delayMs: number, callback: () => void): Cancel {
    return this.world.clock.setTimer(delayMs, callback);
  }

  random(): number {
    return this.world.random.next();
  }

  randomBytes(length: number): Uint8Array {
    return this.world.random.bytes(length);
  }

  resolve(name: string): Promise<string[]> {
    const addresses = this.world.names.get(name);
    return addresses
      ? Promise.resolve(addresses)
      : Promise.reject(new Error(`cannot resolve ${name}`));
  }

  openUdp(options: UdpOptions): Promise<UdpSocket> {
    if (options.host.includes(':')) {
      return Promise.reject(new Error('simulated hosts have no IPv6'));
    }
    let port = options.port || FIRST_FREE_PORT;
    while (options.port === 0 && this.sockets.has(port)) port++;
    if (this.sockets.has(port)) return Promise.reject(new Error(`port ${port} is in use`));

    const remotes = new Map<string, UdpRemote>();
    const isOpen = (): boolean => this.sockets.get(port) === receive;
    const remote = (host: string, remotePort: number): UdpRemote => {
      const known = remotes.get(host);
      if (known?.port === remotePort) return known;
      const send = (packets: readonly Packet[]): void => {
        if (isOpen()) this.world.transmit(this, port, host, remotePort, packets);
      };
      const created = { host, port: remotePort, send };
      if (remotes.size < MAX_CACHED_REMOTES) remotes.set(host, created);
      return created;
    };
    const receive = ({ packets, fromIp, fromPort }: Datagram): void =>
      options.onPackets(packets, remote(fromIp, fromPort));
    this.sockets.set(port, receive);
    const close = (): void => void (isOpen() && this.sockets.delete(port));
    return Promise.resolve({ port, features: [], remote, close });
  }

  openTun(options: TunOptions): TunDevice {
    const tun: VirtualTun = {
      options,
      written: [],
      inject: (bytes) => options.onPackets([Packet.of(bytes)]),
    };
    this.tun = tun;
    return {
      name: options.name,
      features: [],
      write: (packets) => tun.written.push(...packets.map((packet) => packet.view().slice())),
      close: () => (this.tun = undefined),
    };
  }

  receive(datagram: Datagram): void {
    this.sockets.get(datagram.toPort)?.(datagram);
  }
}
