/** The machine's sockets and devices, as a Platform offers them. */
import type { DatagramAddress, FlowTable } from './forwarder.ts';
import type { Packet } from './packet.ts';
import type { Pipe } from './pipe.ts';
import type { HostPort } from '../util/host-port.ts';

/**
 * Devices hand up packets with the headroom and tailroom of a fresh one. Sending never blocks,
 * queues without bound or throws: what does not fit is dropped. A closed device drops everything.
 * Failures to open are Errors whose message names the cause and the remedy.
 */
export interface Network {
  /** Whether UDP sockets send and report each packet's `ecn`. */
  readonly carriesEcn?: boolean;
  openUdp(options: UdpOptions): Promise<UdpSocket>;
  openTun(options: TunOptions): TunDevice;
  /** The IP addresses of a host name. Rejects when there are none. */
  resolve(host: string): Promise<string[]>;
  /** The IP addresses of this machine's interfaces that are up. */
  localAddresses(): string[];
  /** The next hop of the default IPv4 route. */
  defaultGateway(): string | undefined;
  openEthernet(options: EthernetOptions): EthernetSocket;
  listenTcp(options: ListenOptions): Promise<Listener>;
  connectTcp(to: HostPort): Promise<Stream>;
  /** TCP, as `listenTcp` and `connectTcp`, but with back-pressure. Close each pipe after use. */
  listenPipes(options: PipeListenOptions): Promise<Listener>;
  connectPipe(to: HostPort): Promise<Pipe>;
  listenWebSocket(options: WebSocketListenOptions): Promise<Listener>;
  connectWebSocket(options: WebSocketOptions): Promise<Stream>;
  startLibp2p(options: Libp2pOptions): Promise<Libp2pNode>;
  /** Follows no redirect. Rejects unless the whole reply comes in time, and within `maxBytes`. */
  fetch(request: HttpRequest): Promise<HttpReply>;
  /** Answers every GET with one document. */
  serveHttp(address: HostPort, document: HttpDocument): Promise<Listener>;
}

export interface UdpOptions {
  /** An IP address. An IPv6 socket carries IPv6 only. */
  readonly host: string;
  /** 0 for any free port. */
  readonly port: number;
  /** Whether to use segmentation and coalescing where the system has them. */
  readonly offload: boolean;
  /** Set if the socket carries links, whose packets must not be routed into the mesh. */
  readonly isForLinks?: boolean;
  onPackets(this: void, packets: readonly Packet[], from: UdpRemote): void;
  /** Reports packets that could not be sent or received. */
  onDrop(this: void, count: number): void;
  /** Reports the datagrams that the forwarder sent and took. */
  onForwarded?(this: void, sent: number, received: number): void;
}

/** Sets "don't fragment" where it can, so that a packet too large for the path is lost. */
export interface UdpSocket {
  readonly port: number;
  /** What speeds this socket up, for the status: "batches", "gso", "gro". */
  readonly features: readonly string[];
  /** `host` is an IP address of the socket's family; a link-local one ends in `%device`. */
  remote(host: string, port: number): UdpRemote;
  /** Sends a datagram with this hop limit (TTL). Not every socket can. */
  sendShortLived?(to: HostPort, hops: number): void;
  /** For telling why link-local packets would not pass. Undefined if there is no such interface. */
  interfaceState?(device: string): InterfaceState | undefined;
  close(): void;
}

export interface InterfaceState {
  /** It is up, and has a carrier. */
  readonly isRunning: boolean;
  readonly hasLinkLocalAddress: boolean;
  /** The bridge or bond that takes its packets. */
  readonly master?: string;
}

/** A remote endpoint. It may be kept, and is usually the same object for a busy sender. */
export interface UdpRemote {
  readonly host: string;
  readonly port: number;
  /**
   * The local address that the remote sent to, on a wildcard socket. It is the source of replies
   * for as long as it exists. Without one, the routing table chooses.
   */
  readonly localHost?: string;
  /** Set if the forwarder can reach it. */
  readonly datagramAddress?: DatagramAddress;
  send(packets: readonly Packet[]): void;
}

export interface TunOptions {
  readonly name: string;
  readonly mtu: number;
  /**
   * The device's IPv6 address, 16 bytes. Its prefix is routed to the device. Without one, the
   * device has no IPv6 address of its own, and needs no IPv6.
   */
  readonly address?: Uint8Array;
  readonly prefixLength?: number;
  readonly offload: boolean;
  /** Whole IP packets with finished checksums, whatever the offloads. */
  onPackets(this: void, packets: readonly Packet[]): void;
  onDrop(this: void, count: number): void;
  /** The device is gone or broken. */
  onError(this: void, error: Error): void;
}

export interface TunDevice {
  readonly name: string;
  /** What speeds this device up, for the status: "tso". */
  readonly features: readonly string[];
  /** Set if the forwarder reads the device. */
  readonly flowTable?: FlowTable;
  write(packets: readonly Packet[]): void;
  close(): void;
}

export interface EthernetOptions {
  readonly device: string;
  readonly etherType: number;
  /** Payloads, with whatever padding the cards added. */
  onPackets(this: void, packets: readonly Packet[], from: EthernetRemote): void;
  onDrop(this: void, count: number): void;
  /** Reports the frames that the forwarder sent and took. It knows of the length before each. */
  onForwarded?(this: void, sent: number, received: number): void;
  /** The interface went down or away, or needs a new socket, and this one has closed. */
  onError(this: void, error: Error): void;
}

export interface EthernetSocket {
  /** The local address, as "02:00:5e:00:53:01". */
  readonly mac: string;
  readonly mtu?: number;
  readonly hasCarrier?: boolean;
  remote(mac: string): EthernetRemote;
  close(): void;
}

export interface EthernetRemote {
  readonly mac: string;
  /** Set if the forwarder can reach it. */
  readonly datagramAddress?: DatagramAddress;
  send(packets: readonly Packet[]): void;
}

/** A reliable byte stream without back-pressure. */
export interface Stream {
  /** The far end: "192.0.2.1:7441", or a multiaddr. */
  readonly remote: string;
  /** The IP address in `remote`. */
  readonly host: string;
  /** Written, and not yet taken by the system. */
  readonly queuedBytes: number;
  /** Reading begins only with this call. */
  start(events: StreamEvents): void;
  /** The bytes are valid only during the call. */
  write(bytes: Uint8Array): void;
  /** Bytes already written may still be sent. */
  close(): void;
}

export interface StreamEvents {
  /** The bytes are valid only during the call. */
  onData(this: void, bytes: Uint8Array): void;
  onClose(this: void, reason: string): void;
}

export interface ListenOptions extends HostPort {
  onStream(this: void, stream: Stream): void;
}

export interface PipeListenOptions extends HostPort {
  /** Further connections are refused. */
  readonly maxPipes: number;
  onPipe(this: void, pipe: Pipe, host: string): void;
}

export interface Listener {
  readonly port: number;
  close(): void;
}

export interface WebSocketListenOptions extends ListenOptions {
  /** Paths of PEM files. */
  readonly tls?: { readonly certificate: string; readonly key: string };
}

export interface WebSocketOptions {
  readonly url: string;
  /** The IP address of the URL's host. */
  readonly ip: string;
  readonly verify: boolean;
  /** The path of a PEM file, to verify by in place of the system's authorities. */
  readonly authority: string | null;
}

export interface Libp2pOptions {
  /** An X25519 key, whose Ed25519 form becomes the peer id. */
  readonly publicKey: Uint8Array;
  /** XEdDSA. */
  sign(this: void, message: Uint8Array): Uint8Array;
  readonly protocol: string;
  /** Multiaddrs. Those that fail are tried again. */
  readonly listen: readonly string[];
  onStream(this: void, stream: Stream, peerId: string): void;
}

export interface Libp2pNode {
  /** Where it listens now. */
  readonly addresses: readonly string[];
  /** Why it does not listen at the other addresses that it was given. */
  readonly problems: readonly string[];
  peerIdOf(publicKey: Uint8Array): string;
  /** The multiaddr ends in a peer id, which the far end must prove. */
  connect(multiaddr: string): Promise<Stream>;
  close(): void;
}

export interface HttpRequest {
  readonly url: string;
  readonly maxBytes: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** Makes it a POST. */
  readonly body?: string;
}

export interface HttpDocument {
  readonly type: string;
  read(this: void): Uint8Array | Promise<Uint8Array>;
}

export interface HttpReply {
  readonly status: number;
  readonly body: Uint8Array;
  /** The local IP address of the request. */
  readonly localHost: string;
}
