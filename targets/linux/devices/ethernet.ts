/** Raw Ethernet through the addon, a batch for each system call. */
import { constants } from 'node:os';
import type {
  EthernetOptions,
  EthernetRemote,
  EthernetSocket,
  Packet,
} from '../../../core/index.ts';
import { ADDRESS_WORDS, errnoName, type Addon, type Address } from '../addon.ts';
import { describeBatch, table } from './batch.ts';
import { Descriptor } from '../descriptor.ts';
import { Interfaces, type Interface } from './interfaces.ts';
import { hashOf } from './native-udp.ts';
import type { Subscription } from '../netlink/socket.ts';
import type { Slots } from './slots.ts';
import { RemoteCache } from './udp-common.ts';

/** Offsets in a `sockaddr_ll`. */
const Field = { PacketType: 10, MacLength: 11, Mac: 12 };
const MAC_BYTES = 6;
/** From here on, a frame was for another host or VLAN, and only a promiscuous card shows it. */
const PACKET_OTHERHOST = 3;

/** These spread one link over their members, so only they see all of its frames. */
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

export function openEthernet(addon: Addon, slots: Slots, options: EthernetOptions): EthernetSocket {
  return new NativeEthernet(addon, slots, options);
}

/** The interface that has a device's frames: itself, or its bond. */
function interfaceFor(interfaces: Interfaces, device: string): Interface {
  const named = interfaces.named(device);
  const isAggregated = named?.master && AGGREGATES.includes(named.master.kind);
  const found = isAggregated ? interfaces.masterOf(named) : named;
  if (!found) throw failure(device, 'ENODEV');
  if (found.hardwareAddress.length !== MAC_BYTES) throw failure(device, 'EMEDIUMTYPE');
  if (!found.isUp) throw failure(found.name, 'ENETDOWN');
  return found;
}

function failure(device: string, code: string): Error {
  return Object.assign(new Error(`cannot use ${device}: ${FAILURES[code] ?? code}`), { code });
}

function bytesOf(address: Address): Buffer {
  return Buffer.from(address.buffer);
}

function formatMac(bytes: Uint8Array): string {
  return Buffer.from(bytes)
    .toString('hex')
    .replace(/..(?!$)/g, '$&:');
}

function macOf(address: Address): string {
  return formatMac(bytesOf(address).subarray(Field.Mac, Field.Mac + MAC_BYTES));
}

class NativeEthernet implements EthernetSocket {
  private readonly descriptor: Descriptor;
  private readonly interfaces: Interfaces;
  private readonly changes: Subscription;
  private bound: Interface;
  private readonly own: Address = new Int32Array(ADDRESS_WORDS);
  private readonly sender: Address = new Int32Array(ADDRESS_WORDS);
  private readonly senderBytes = bytesOf(this.sender);
  private readonly senders = new RemoteCache<
    number,
    { address: Address; remote: EthernetRemote }
  >();

  constructor(
    private readonly addon: Addon,
    private readonly slots: Slots,
    private readonly options: EthernetOptions,
  ) {
    this.interfaces = new Interfaces(addon);
    // First, so that no change after the look below is missed.
    this.changes = this.interfaces.watch(() => this.review());
    try {
      this.bound = interfaceFor(this.interfaces, options.device);
      const { name, master } = this.bound;
      const fd = addon.ethernetOpen(name, options.etherType, this.own, master !== undefined);
      if (fd < 0) throw failure(name, errnoName(fd));
      this.descriptor = new Descriptor(addon, fd, () => this.read());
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
    const address = this.own.slice();
    bytesOf(address).write(mac.replaceAll(':', ''), Field.Mac, MAC_BYTES, 'hex');
    return { mac, send: (packets) => this.send(address, packets) };
  }

  close(): void {
    this.changes.close();
    this.descriptor.close();
  }

  private fail(error: Error): void {
    this.close();
    this.options.onError(error);
  }

  /** A new MAC, MTU or carrier leaves the socket as it is. Any other change needs a new one. */
  private review(): void {
    const { bound, options } = this;
    try {
      this.bound = interfaceFor(this.interfaces, options.device);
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
        const result = addon.udpSend(descriptor.fd, to, buffer, table, count, row, 0);
        // Any error but a frame's own length would meet the rest as well.
        if (result < 0 && -result !== constants.errno.EMSGSIZE) break;
        dropped -= Math.max(0, result);
        row += Math.max(1, result);
      }
      from += count;
    }
    if (dropped > 0) this.options.onDrop(dropped);
  }

  private read(): void {
    const { addon, descriptor, sender, slots, deliver, options } = this;
    const result = addon.udpRead(
      descriptor.fd,
      sender,
      slots.buffer,
      slots.table,
      slots.count,
      deliver,
    );
    if (result === 0 || !descriptor.isOpen) return;
    if (result > 0) return options.onDrop(result);
    this.fail(failure(options.device, errnoName(result)));
  }

  private readonly deliver = (count: number): boolean => {
    const packets = this.slots.take(count);
    if (this.senderBytes[Field.PacketType] < PACKET_OTHERHOST) {
      this.options.onPackets(packets, this.currentSender());
    }
    return this.descriptor.isOpen;
  };

  private currentSender(): EthernetRemote {
    const { sender, senders } = this;
    const key = hashOf(sender);
    const known = senders.get(key);
    if (known?.address.every((word, i) => word === sender[i])) return known.remote;
    return senders.add(key, { address: sender.slice(), remote: this.remote(macOf(sender)) }).remote;
  }
}
