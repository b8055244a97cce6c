/** UDP through the addon: a batch for each system call, and a GSO batch for each message. */
import { constants, networkInterfaces } from 'node:os';
import {
  Packet,
  forEachRun,
  type HostPort,
  type InterfaceState,
  type UdpOptions,
  type UdpRemote,
  type UdpSocket,
} from '../../../core/index.ts';
import {
  ADDRESS_WORDS,
  SOCKADDR_WORDS,
  errnoName,
  type Addon,
  type Address,
  type Entry,
} from '../addon.ts';
import { describeBatch, table } from './batch.ts';
import { Descriptor } from '../descriptor.ts';
import { SocketAddress } from './forwarder-entries.ts';
import type { NativeForwarder } from './forwarder.ts';
import { Rtnetlink } from '../netlink/rtnetlink.ts';
import type { OwnTraffic } from '../own-traffic.ts';
import type { RxBuffers } from './rx-buffers.ts';
import { bindError, canonicalHost, familyOf, RemoteCache, type Family } from './udp-common.ts';

const { EADDRNOTAVAIL, EHOSTUNREACH, EINVAL, EIO, EMSGSIZE, ENETUNREACH, ENODEV } = constants.errno;
/** What a send gives when its source address, or every route from there, is gone. */
const SOURCE_ERRORS = [EADDRNOTAVAIL, EHOSTUNREACH, EINVAL, ENETUNREACH, ENODEV];

const MAX_SEGMENT_BYTES = 0xffff;
/** Routes change, so a remote whose GSO batches were refused tries them again after so many sends. */
const SENDS_UNTIL_GSO_RETRY = 1024;
const INTERFACE_NAME_TTL_MS = 1000;

const scratchAddress: Address = new Int32Array(ADDRESS_WORDS);

export function openNativeUdp(
  addon: Addon,
  rx: RxBuffers,
  options: UdpOptions,
  ownTraffic: OwnTraffic,
  forwarder?: NativeForwarder,
): UdpSocket {
  const host = nativeHost(addon, options, familyOf(options.host));
  const address = new Int32Array(ADDRESS_WORDS);
  const parsed = addon.addressParse(host, options.port, address);
  if (parsed < 0) throw bindError(options, errnoName(parsed));
  const fd = addon.udpOpen(address);
  if (fd < 0) throw bindError(options, errnoName(fd));
  const port = addon.addressPort(address);
  const socket = new NativeSocket(addon, rx, options, fd, port, forwarder);
  const setMark = (mark: number): number => addon.udpSetMark(fd, mark);
  if (options.isForLinks) socket.stopMarking = ownTraffic.addSocket(setMark);
  return socket;
}

function nativeHost(addon: Addon, endpoint: HostPort, family: Family): string {
  return canonicalHost(endpoint, family, (ip) => {
    const isValid = familyOf(ip) === family && addon.addressParse(ip, 0, scratchAddress) === 0;
    if (!isValid) throw new Error('EINVAL');
    return addon.addressHost(scratchAddress);
  });
}

class NativeSocket implements UdpSocket {
  readonly features = ['batches'];
  readonly descriptor: Descriptor;
  readonly segmentLimit: number;
  stopMarking?: () => void;
  private readonly sender: Address = new Int32Array(ADDRESS_WORDS);
  /** Keyed by a hash of the address, so that a known sender costs no string. */
  private readonly senders = new RemoteCache<number, NativeRemote>();

  constructor(
    readonly addon: Addon,
    private readonly rx: RxBuffers,
    readonly options: UdpOptions,
    fd: number,
    readonly port: number,
    forwarder: NativeForwarder | undefined,
  ) {
    if (options.offload && addon.udpProbeGso(fd)) this.features.push('gso');
    if (options.offload && addon.udpEnableGro(fd)) this.features.push('gro');
    this.segmentLimit = this.features.includes('gso') ? MAX_SEGMENT_BYTES : 0;
    const offer = (): Entry | undefined =>
      forwarder?.addDevice((id) => addon.deviceAddSocket(false, id, fd, this.segmentLimit > 0), {
        ...options,
        onPackets: (packets, from) => options.onPackets(packets, this.remoteAt(from)),
      });
    this.descriptor = new Descriptor(
      addon,
      fd,
      () => this.read(),
      options.isForLinks ? offer : undefined,
    );
  }

  remote(host: string, port: number): UdpRemote {
    const family = familyOf(this.options.host);
    return new NativeRemote(this, nativeHost(this.addon, { host, port }, family), port);
  }

  sendShortLived({ host, port }: HostPort, hops: number): void {
    const { addon, descriptor } = this;
    if (!descriptor.isOpen || addon.udpLimitHops(descriptor.fd, hops) < 0) return;
    this.remote(host, port).send([Packet.allocate(1)]);
    addon.udpLimitHops(descriptor.fd, -1);
  }

  interfaceState(device: string): InterfaceState | undefined {
    const rtnetlink = new Rtnetlink(this.addon);
    const found = rtnetlink.link(device);
    if (!found) return undefined;
    const addresses = networkInterfaces()[device] ?? [];
    return {
      isRunning: found.isUp && found.hasCarrier,
      hasLinkLocalAddress: addresses.some(({ address }) => address.startsWith('fe80:')),
      master: rtnetlink.masterOf(found)?.name,
    };
  }

  close(): void {
    this.stopMarking?.();
    this.descriptor.close();
  }

  private read(): void {
    const { addon, descriptor, sender, rx, deliver } = this;
    const result = addon.udpRead(descriptor.fd, sender, rx.buffer, rx.table, rx.count, deliver);
    // A socket reports an error once, and then keeps working.
    if (result !== 0 && descriptor.isOpen) this.options.onDrop(Math.max(result, 1));
  }

  private readonly deliver = (count: number, ecn: number): boolean => {
    this.options.onPackets(this.rx.take(count, ecn), this.remoteAt(this.sender));
    return this.descriptor.isOpen;
  };

  private remoteAt(sender: Address): NativeRemote {
    const { addon, senders } = this;
    const key = hashOf(sender);
    const known = senders.get(key);
    if (known?.isAt(sender) && !known.isRenamed()) return known;
    const host = addon.addressHost(sender);
    const port = addon.addressPort(sender);
    return senders.add(key, new NativeRemote(this, host, port, sender.slice()));
  }
}

class NativeRemote implements UdpRemote {
  readonly localHost?: string;
  /** The longest packet that is sent in a GSO batch. */
  private segmentLimit = 0;
  /** While above 0, `segmentLimit` stays lowered. Each send counts it down. */
  private sendsUntilGsoRetry = 0;
  private nameCheckedAt = -Infinity;
  private readonly isLinkLocal: boolean;
  private forwarded?: SocketAddress;

  constructor(
    private readonly socket: NativeSocket,
    readonly host: string,
    readonly port: number,
    private address?: Address,
  ) {
    this.isLinkLocal = host.includes('%');
    if (address && hasLocalEnd(address)) {
      this.localHost = socket.addon.addressHost(localEnd(address));
    }
  }

  get datagramAddress(): SocketAddress | undefined {
    const socket = this.socket.descriptor.forwarded;
    const address = socket && (this.address ??= this.parseAddress());
    if (!socket || !address) return undefined;
    if (this.forwarded?.address !== address) this.forwarded = new SocketAddress(socket, address);
    return this.forwarded;
  }

  isAt(other: Address): boolean {
    for (let i = 0; i < ADDRESS_WORDS; i++) {
      if (this.address?.[i] !== other[i]) return false;
    }
    return true;
  }

  /** A link-local host ends in the name of its interface, which can change. */
  isRenamed(): boolean {
    if (!this.isLinkLocal || !this.address) return false;
    const now = performance.now();
    if (now - this.nameCheckedAt < INTERFACE_NAME_TTL_MS) return false;
    this.nameCheckedAt = now;
    return this.socket.addon.addressHost(this.address) !== this.host;
  }

  send(packets: readonly Packet[]): void {
    forEachRun(packets, sameEcn, (run) => this.sendAlike(run));
  }

  private sendAlike(packets: readonly Packet[]): void {
    if (!this.socket.descriptor.isOpen) return;
    if (this.sendsUntilGsoRetry > 0) this.sendsUntilGsoRetry--;
    else this.segmentLimit = this.socket.segmentLimit;

    this.address ??= this.parseAddress();
    let dropped = packets.length;
    for (let from = 0; this.address && from < packets.length;) {
      const { buffer } = packets[from];
      const count = describeBatch(packets, from, buffer);
      dropped -= this.sendBatch(this.address, buffer, count, packets[0].ecn);
      from += count;
    }
    if (dropped === 0) return;
    // The interface may have come back under another index.
    if (this.isLinkLocal) this.followInterface();
    this.socket.options.onDrop(dropped);
  }

  private followInterface(): void {
    const parsed = this.parseAddress();
    const hasMoved = parsed
      ?.subarray(0, SOCKADDR_WORDS)
      .some((word, i) => word !== this.address?.[i]);
    if (hasMoved) this.address = parsed;
  }

  private parseAddress(): Address | undefined {
    const address = new Int32Array(ADDRESS_WORDS);
    return this.socket.addon.addressParse(this.host, this.port, address) < 0 ? undefined : address;
  }

  /** Sends what `table` describes, and returns how many packets left. */
  private sendBatch(to: Address, buffer: ArrayBufferLike, count: number, ecn: number): number {
    const { addon, descriptor } = this.socket;
    let sent = 0;
    let row = 0;
    while (row < count) {
      const batch = [buffer, table, count] as const;
      const result = addon.udpSend(descriptor.fd, to, ...batch, row, this.segmentLimit, ecn);
      if (result > 0) {
        sent += result;
        row += result;
      } else if (this.backOffGso(-result, table[2 * row + 1])) {
        continue;
      } else if (hasLocalEnd(to) && SOURCE_ERRORS.includes(-result)) {
        // For this batch only, since the address may come back.
        to = to.slice().fill(0, SOCKADDR_WORDS);
      } else if (-result === EMSGSIZE) {
        row++;
      } else {
        // Any other error, such as a full buffer or no route, would hit the remaining packets as well.
        break;
      }
    }
    return sent;
  }

  /** If GSO at this packet length may have caused the error, turns it off and returns true. */
  private backOffGso(errno: number, length: number): boolean {
    if (length === 0 || length > this.segmentLimit) return false;
    if (errno === EIO) {
      // The route's device cannot finish checksums.
      this.segmentLimit = 0;
    } else if (errno === EINVAL || errno === EMSGSIZE) {
      // Longer than the device's MTU.
      this.segmentLimit = length - 1;
    } else {
      return false;
    }
    this.sendsUntilGsoRetry = SENDS_UNTIL_GSO_RETRY;
    return true;
  }
}

function sameEcn(first: Packet, other: Packet): boolean {
  return first.ecn === other.ecn;
}

function hasLocalEnd(address: Address): boolean {
  return address[SOCKADDR_WORDS] !== 0;
}

function localEnd(address: Address): Address {
  return address.slice().copyWithin(0, SOCKADDR_WORDS);
}

/** 30 bits, which V8 holds without allocating on any CPU. */
export function hashOf(address: Address): number {
  let hash = 0;
  for (let i = 0; i < ADDRESS_WORDS; i++) {
    hash = Math.imul(hash ^ address[i], 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash >>> 2;
}
