import {
  formatHostPort,
  type CommunicatorPort,
  type Counter,
  type DatagramAddress,
  type Endpoint,
  type HostPort,
  type Network,
  type Packet,
  type PluginProblem,
  type BeaconDomain,
  type LocalAddress,
  type UdpRemote,
  type UdpSocket,
} from '../../core/index.ts';
import { watchAddress } from '../common/stream/listening.ts';
import { PREFIX } from './manifest.ts';

export interface SocketContext {
  readonly network: Network;
  readonly port: CommunicatorPort;
  readonly counts: Record<'sent' | 'received' | 'dropped', Counter>;
  domainOf(host: string): BeaconDomain | undefined;
}

/** Ethernet's 1500, less IP and UDP. */
const USUAL_MTU = { ipv4: 1472, ipv6: 1452 };

/** One bound socket. Each remote address on it is an endpoint. */
export class Socket {
  isOpen = true;
  readonly name: string;
  /** Whether it drops datagrams from outside the beacon domain. */
  isForBeaconsOnly = false;
  private lastSender?: UdpEndpoint;
  private readonly checkAddress: () => PluginProblem[];

  private constructor(
    readonly shared: SocketContext,
    readonly udp: UdpSocket,
    readonly host: string,
  ) {
    this.name = formatHostPort({ host, port: udp.port });
    this.checkAddress = watchAddress(shared.network, { host, port: udp.port });
  }

  static async open(shared: SocketContext, address: HostPort, offload: boolean): Promise<Socket> {
    const udp = await shared.network.openUdp({
      ...address,
      offload,
      isForLinks: true,
      onPackets: (packets, from) => socket.receive(packets, from),
      onDrop: (count) => shared.counts.dropped.add(count),
      onForwarded(sent, received) {
        shared.counts.sent.add(sent);
        shared.counts.received.add(received);
      },
    });
    const socket: Socket = new Socket(shared, udp, address.host);
    return socket;
  }

  get port(): number {
    return this.udp.port;
  }

  get problems(): PluginProblem[] {
    return this.checkAddress();
  }

  endpoint({ host, port }: HostPort): Endpoint {
    return new UdpEndpoint(this, this.udp.remote(host, port));
  }

  close(): void {
    this.isOpen = false;
    this.udp.close();
  }

  private receive(packets: readonly Packet[], from: UdpRemote): void {
    if (this.lastSender?.remote !== from) this.lastSender = new UdpEndpoint(this, from);
    if (this.isForBeaconsOnly && !this.lastSender.beaconDomain) return;
    this.shared.counts.received.add(packets.length);
    this.shared.port.receive(packets, this.lastSender);
  }
}

class UdpEndpoint implements Endpoint {
  readonly name: string;
  readonly source?: LocalAddress;
  readonly carriesEcn = true;

  constructor(
    private readonly socket: Socket,
    readonly remote: UdpRemote,
  ) {
    this.name = PREFIX + formatHostPort(remote);
    const host = remote.localHost;
    if (host !== undefined) this.source = { host, routed: () => socket.endpoint(remote) };
  }

  get origin(): string {
    return this.remote.host;
  }

  get via(): string {
    return this.socket.name;
  }

  get datagramAddress(): DatagramAddress | undefined {
    return this.remote.datagramAddress;
  }

  get usualMtu(): number {
    return this.remote.host.includes(':') ? USUAL_MTU.ipv6 : USUAL_MTU.ipv4;
  }

  get beaconDomain(): BeaconDomain | undefined {
    return this.socket.shared.domainOf(this.remote.host);
  }

  get isOpen(): boolean {
    return this.socket.isOpen;
  }

  send(packets: readonly Packet[]): void {
    this.socket.shared.counts.sent.add(packets.length);
    this.remote.send(packets);
  }
}
