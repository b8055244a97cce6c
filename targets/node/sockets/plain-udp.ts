/** UDP through node:dgram, a packet at a time, for a machine without the addon. */
import type { RemoteInfo } from 'node:dgram';
import { SocketAddress } from 'node:net';
import {
  HEADROOM,
  MAX_PACKET_BYTES,
  Packet,
  type UdpOptions,
  type UdpRemote,
  type UdpSocket,
} from '../../../core/index.ts';
import { Bindings } from './plain-bindings.ts';
import {
  bindError,
  canonicalHost,
  familyOf,
  RemoteCache,
  type Family,
} from '../../linux/devices/udp-common.ts';

/** The most that a socket holds for packets that Node has yet to send. */
const MAX_BYTES_IN_FLIGHT = 1024 * 1024;
/** Roughly what Node keeps for a send besides its bytes, so that empty packets count too. */
const SEND_OVERHEAD_BYTES = 256;

export async function openPlainUdp(options: UdpOptions): Promise<UdpSocket> {
  const host = canonicalHost(options, familyOf(options.host), normalizeIp);
  const socket = new PlainSocket(options);
  await socket.bindings.open({ host, port: options.port }).catch((error: NodeJS.ErrnoException) => {
    throw bindError(options, error.code ?? error.message);
  });
  return socket;
}

function normalizeIp(address: string, family: Family): string {
  return new SocketAddress({ address, family: `ipv${family}` }).address;
}

class PlainSocket implements UdpSocket {
  readonly features = [];
  readonly bindings: Bindings;
  private readonly senders = new RemoteCache<string, UdpRemote>();
  private readonly rxPacket = Packet.allocate(MAX_PACKET_BYTES);
  private bytesInFlight = 0;
  private isOpen = true;

  constructor(private readonly options: UdpOptions) {
    this.bindings = new Bindings({
      onMessage: (message, sender, localHost) => this.receive(message, sender, localHost),
      onError: () => this.drop(1),
    });
  }

  get port(): number {
    return this.bindings.port;
  }

  remote(host: string, port: number): UdpRemote {
    return this.remoteAt(
      canonicalHost({ host, port }, familyOf(this.options.host), normalizeIp),
      port,
    );
  }

  close(): void {
    this.isOpen = false;
    this.bindings.close();
  }

  private remoteAt(host: string, port: number, localHost?: string): UdpRemote {
    const remote: UdpRemote = {
      host,
      port,
      localHost,
      send: (packets) => this.send(packets, remote),
    };
    return remote;
  }

  private receive(message: Uint8Array, { address, port }: RemoteInfo, localHost?: string): void {
    if (message.length > MAX_PACKET_BYTES) return this.drop(1);
    const { senders, rxPacket } = this;
    rxPacket.bytes.set(message, HEADROOM);
    rxPacket.start = HEADROOM;
    rxPacket.end = HEADROOM + message.length;
    const key = `${address} ${port} ${localHost}`;
    const from = senders.get(key) ?? senders.add(key, this.remoteAt(address, port, localHost));
    this.options.onPackets([rxPacket], from);
  }

  private send(packets: readonly Packet[], { host, port, localHost }: UdpRemote): void {
    const socket = this.bindings.socketAt(localHost);
    if (!socket) return this.drop(packets.length);
    let dropped = 0;
    for (const packet of packets) {
      const cost = packet.length + SEND_OVERHEAD_BYTES;
      // A sender can claim port 0, for which dgram would throw.
      if (port === 0 || this.bytesInFlight + cost > MAX_BYTES_IN_FLIGHT) {
        dropped++;
        continue;
      }
      this.bytesInFlight += cost;
      // Copy: the packet is valid only during this call, and Node may send it later.
      socket.send(Buffer.from(packet.view()), port, host, (error) => {
        this.bytesInFlight -= cost;
        if (error) this.drop(1);
      });
    }
    if (dropped > 0) this.drop(dropped);
  }

  private drop(count: number): void {
    if (this.isOpen) this.options.onDrop(count);
  }
}
