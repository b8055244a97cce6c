/** Raw Ethernet through the addon, a batch for each system call. */
import { constants } from 'node:os';
import type {
  EthernetOptions,
  EthernetRemote,
  EthernetSocket,
  Packet,
} from '../../../core/index.ts';
import { ADDRESS_WORDS, errnoName, type Addon, type Address, type Entry } from '../addon.ts';
import { describeBatch, table } from './batch.ts';
import { errnoError } from '../files/files.ts';
import { Descriptor } from '../descriptor.ts';
import { SocketAddress } from './forwarder-entries.ts';
import type { NativeForwarder } from './forwarder.ts';
import { RTNLGRP_LINK, Rtnetlink, type Link } from '../netlink/rtnetlink.ts';
import { hashOf } from './native-udp.ts';
import type { Subscription } from '../netlink/socket.ts';
import type { RxBuffers } from './rx-buffers.ts';
import { RemoteCache } from './udp-common.ts';

/** Offsets in a `sockaddr_ll`. */
const Field = { PacketType: 10, MacLength: 11, Mac: 12 };
const MAC_BYTES = 6;
/** With this packet type or a higher one, a frame was for another host or VLAN (promiscuous mode). */
const PACKET_OTHERHOST = 3;

/** A bond or team spreads one link over its members, so only it sees all the frames. */
const AGGREGATES = ['bond', 'team'];

const FAILURES: Partial<Record<string, string>> = {
  ENODEV: 'there is no such interface',
  ENXIO: 'there is no such interface',
  ENETDOWN: 'the interface is down',
  ESTALE: 'the interface was replaced, or joined or left a bridge or bond',
  EMEDIUMTYPE: 'it is not an Ethernet interface',
  EPERM: 'permission denied; run as root or with CAP_NET_RAW',
  EAFNOSUPPORT: 'the kernel has no packet sockets',
};

type Sender = { address: Address; remote: EthernetRemote };

/** The interface that receives a device's frames: itself, or its bond. */
function interfaceFor(rtnetlink: Rtnetlink, device: string): Link {
  const named = rtnetlink.link(device);
  const isAggregated = named?.master && AGGREGATES.includes(named.master.kind);
  const found = isAggregated ? rtnetlink.masterOf(named) : named;
  if (!found) throw failure(device, 'ENODEV');
  if (found.hardwareAddress.length !== MAC_BYTES) throw failure(device, 'EMEDIUMTYPE');
  if (!found.isUp) throw failure(found.name, 'ENETDOWN');
  return found;
}

function failure(device: string, code: string): Error {
  return errnoError(code, `cannot use ${device}: ${FAILURES[code] ?? code}`);
}

function formatMac(bytes: Uint8Array): string {
  return Buffer.from(bytes)
    .toString('hex')
    .replace(/..(?!$)/g, '$&:');
}

export class NativeEthernet implements EthernetSocket {
  private readonly descriptor: Descriptor;
  private readonly rtnetlink: Rtnetlink;
  private readonly changes: Subscription;
  private bound: Link;
  private readonly localAddress: Address = new Int32Array(ADDRESS_WORDS);
  private readonly sender: Address = new Int32Array(ADDRESS_WORDS);
  private readonly senders = new RemoteCache<number, Sender>();

  constructor(
    private readonly addon: Addon,
    private readonly rx: RxBuffers,
    private readonly options: EthernetOptions,
    forwarder?: NativeForwarder,
  ) {
    this.rtnetlink = new Rtnetlink(addon);
    // Subscribe first, so that no change after the query below is missed.
    this.changes = this.rtnetlink.subscribe([RTNLGRP_LINK], () => this.onLinkChange());
    try {
      this.bound = interfaceFor(this.rtnetlink, options.device);
      const { name, master } = this.bound;
      const fd = addon.ethernetOpen(
        name,
        options.etherType,
        this.localAddress,
        master !== undefined,
      );
      if (fd < 0) throw failure(name, errnoName(fd));
      const offer = (): Entry | undefined =>
        forwarder?.addDevice((id) => addon.deviceAddSocket(true, id, fd, false), {
          ...options,
          onPackets: (packets, from) => this.receive(packets, from),
          onError: (result) => this.onReadError(result),
        });
      this.descriptor = new Descriptor(addon, fd, () => this.read(), offer);
    } catch (error) {
      this.changes.close();
      throw error;
    }
  }

  get mac(): string {
    return formatMac(this.bound.hardwareAddress);
  }

  get mtu(): number {
    return this.bound.mtu;
  }

  get hasCarrier(): boolean {
    return this.bound.hasCarrier;
  }

  remote(mac: string): EthernetRemote {
    const address = this.localAddress.slice();
    Buffer.from(address.buffer).write(mac.replaceAll(':', ''), Field.Mac, MAC_BYTES, 'hex');
    return this.remoteAt(mac, address);
  }

  close(): void {
    this.changes.close();
    this.descriptor.close();
  }

  private remoteAt(mac: string, address: Address): EthernetRemote {
    const { forwarded } = this.descriptor;
    return {
      mac,
      datagramAddress: forwarded && new SocketAddress(forwarded, address),
      send: (packets) => this.send(address, packets),
    };
  }

  private onReadError(result: number): void {
    this.fail(failure(this.options.device, errnoName(result)));
  }

  private fail(error: Error): void {
    this.close();
    this.options.onError(error);
  }

  /** A new MAC, MTU or carrier leaves the socket as it is. Any other change needs a new one. */
  private onLinkChange(): void {
    this.changes.read(() => {});
    const { bound, options } = this;
    try {
      this.bound = interfaceFor(this.rtnetlink, options.device);
    } catch (error) {
      return this.fail(error as Error);
    }
    if (this.bound.index !== bound.index || !this.bound.master !== !bound.master) {
      this.fail(failure(options.device, 'ESTALE'));
    }
  }

  private send(to: Address, packets: readonly Packet[]): void {
    const { addon, descriptor } = this;
    if (!descriptor.isOpen) return;
    let dropped = packets.length;
    for (let from = 0; from < packets.length;) {
      const { buffer } = packets[from];
      const count = describeBatch(packets, from, buffer);
      for (let row = 0; row < count;) {
        const result = addon.udpSend(descriptor.fd, to, buffer, table, count, row, 0, 0);
        // Any error but a frame's own length would hit the remaining frames as well.
        if (result < 0 && -result !== constants.errno.EMSGSIZE) break;
        dropped -= Math.max(0, result);
        row += Math.max(1, result);
      }
      from += count;
    }
    if (dropped > 0) this.options.onDrop(dropped);
  }

  private read(): void {
    const { addon, descriptor, sender, rx, deliver, options } = this;
    const result = addon.udpRead(descriptor.fd, sender, rx.buffer, rx.table, rx.count, deliver);
    if (result === 0 || !descriptor.isOpen) return;
    if (result > 0) return options.onDrop(result);
    this.onReadError(result);
  }

  private readonly deliver = (count: number): boolean => {
    this.receive(this.rx.take(count), this.sender);
    return this.descriptor.isOpen;
  };

  private receive(packets: readonly Packet[], sender: Address): void {
    const key = hashOf(sender);
    const known = this.senders.get(key);
    if (known?.address.every((word, i) => word === sender[i])) {
      return this.options.onPackets(packets, known.remote);
    }
    const address = sender.slice();
    const bytes = new Uint8Array(address.buffer);
    if (bytes[Field.PacketType] >= PACKET_OTHERHOST) return;
    const mac = formatMac(bytes.subarray(Field.Mac, Field.Mac + MAC_BYTES));
    // A sender's own address serves to answer it, and is what the forwarder must recognise.
    const { remote } = this.senders.add(key, { address, remote: this.remoteAt(mac, address) });
    this.options.onPackets(packets, remote);
  }
}
