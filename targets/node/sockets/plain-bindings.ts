/**
 * The node:dgram sockets behind one port. Node does not say which address a datagram was sent to, so
 * on a machine with several, a listener on all addresses gets one more socket for each.
 */
import type { RemoteInfo, Socket } from 'node:dgram';
import type { HostPort } from '../../../core/index.ts';
import { familyOf, type Family } from '../../linux/devices/udp-common.ts';
import { localAddresses } from '../../linux/platform/network.ts';

/** The kernel grants no more than net.core.rmem_max and wmem_max. */
const SOCKET_BUFFER_BYTES = 4 * 1024 * 1024;
/** Traffic prompts a scan of the machine's addresses, at most this often. */
const RESCAN_MS = 1000;
const WILDCARDS = ['0.0.0.0', '::'];

export interface BindingEvents {
  onMessage(this: void, message: Uint8Array, sender: RemoteInfo, localHost?: string): void;
  onError(this: void): void;
}

export class Bindings {
  port = 0;
  private host = '';
  private main?: Socket;
  private readonly byAddress = new Map<string, Socket>();
  /** Whether `main` lets other sockets have its port, which it does only once it must. */
  private isShared = false;
  private isClosed = false;
  private rescanAt = Infinity;

  constructor(private readonly events: BindingEvents) {}

  /** The first socket is exclusive, so that a port in use is noticed. */
  async open({ host, port }: HostPort): Promise<void> {
    this.host = host;
    this.port = port;
    this.main = await this.bind(host);
    this.port = this.main?.address().port ?? port;
    // A port that was picked at random receives only replies.
    if (port !== 0 && WILDCARDS.includes(host)) await this.rescan();
  }

  /** The socket that sends from this address, or else the one that lets the routing table choose. */
  socketAt(localHost: string | undefined): Socket | undefined {
    this.rescanIfDue();
    return (localHost === undefined ? undefined : this.byAddress.get(localHost)) ?? this.main;
  }

  close(): void {
    this.isClosed = true;
    for (const socket of [this.main, ...this.byAddress.values()]) socket?.close();
    this.main = undefined;
    this.byAddress.clear();
  }

  private rescanIfDue(): void {
    if (!this.isClosed && performance.now() >= this.rescanAt) void this.rescan();
  }

  private async rescan(): Promise<void> {
    this.rescanAt = Infinity;
    await this.syncWithAddresses().catch(this.events.onError);
    this.rescanAt = performance.now() + RESCAN_MS;
  }

  private async syncWithAddresses(): Promise<void> {
    const addresses = routableAddresses(familyOf(this.host));
    if (!this.isShared && addresses.length < 2) return;
    if (!this.isShared) {
      this.isShared = true;
      this.main?.close();
      this.main = undefined;
    }
    this.main ??= await this.bind(this.host);

    for (const [address, socket] of this.byAddress) {
      if (addresses.includes(address)) continue;
      socket.close();
      this.byAddress.delete(address);
    }
    for (const address of addresses.filter((one) => !this.byAddress.has(one))) {
      // A new IPv6 address cannot be bound until it is known to be unique. The next scan retries.
      const socket = await this.bind(address, address).catch(() => undefined);
      if (socket) this.byAddress.set(address, socket);
    }
  }

  /** Gives nothing if the port was closed meanwhile. */
  private async bind(address: string, localHost?: string): Promise<Socket | undefined> {
    const family = familyOf(address);
    const { createSocket } = await import('node:dgram');
    const socket = createSocket({
      type: `udp${family}`,
      ipv6Only: family === 6,
      reuseAddr: this.isShared,
      recvBufferSize: SOCKET_BUFFER_BYTES,
      sendBufferSize: SOCKET_BUFFER_BYTES,
      // Every host is an IP address already.
      lookup: (host, _options, callback) => callback(null, host, family),
    });
    try {
      await new Promise<void>((resolve, reject) => {
        socket.once('error', reject);
        socket.bind({ address, port: this.port, exclusive: true }, resolve);
      });
    } catch (error) {
      socket.close();
      throw error;
    }
    if (this.isClosed) return void socket.close();
    socket.on('message', (message, sender) => this.events.onMessage(message, sender, localHost));
    return socket.on('error', this.events.onError);
  }
}

/** Loopback and link-local addresses are left out, since their routes already choose them. */
function routableAddresses(family: Family): string[] {
  const isRoutable = (address: string): boolean => !/^(127\.|::1$|fe80:)/.test(address);
  return [...new Set(localAddresses())].filter(
    (one) => familyOf(one) === family && isRoutable(one),
  );
}
