/** Raw Ethernet through the addon, a batch for each system call. */
import { constants } from 'node:os';
import type { EthernetOptions, EthernetRemote, EthernetSocket, Packet } from '../../core/index.ts';
import { ADDRESS_WORDS, errnoName, type Addon, type Address } from './addon.ts';
import { describeBatch, table } from './batch.ts';
import { Descriptor } from './descriptor.ts';
import { hashOf } from './native-udp.ts';
import type { Slots } from './slots.ts';
import { RemoteCache } from './udp-common.ts';

/** Offsets in a `sockaddr_ll`. */
const Field = { PacketType: 10, MacLength: 11, Mac: 12 };
const MAC_BYTES = 6;
/** From here on, a frame was for another host or VLAN, and only a promiscuous card shows it. */
const PACKET_OTHERHOST = 3;

const FAILURES: Partial<Record<string, string>> = {
  ENODEV: 'there is no such interface',
  ENXIO: 'there is no such interface',
  ENETDOWN: 'the interface is down',
  EPERM: 'permission denied; run as root or with CAP_NET_RAW',
  EAFNOSUPPORT: 'the kernel has no packet sockets',
};

export function openEthernet(addon: Addon, slots: Slots, options: EthernetOptions): EthernetSocket {
  const own = new Int32Array(ADDRESS_WORDS);
  const fd = addon.ethernetOpen(options.device, options.etherType, own);
  if (fd < 0) throw failure(options.device, errnoName(fd));
  const socket = new NativeEthernet(addon, slots, options, fd, own);
  if (bytesOf(own)[Field.MacLength] === MAC_BYTES) return socket;
  socket.close();
  throw new Error(`cannot use ${options.device}: it is not an Ethernet interface`);
}

function failure(device: string, code: string): Error {
  return Object.assign(new Error(`cannot use ${device}: ${FAILURES[code] ?? code}`), { code });
}

function bytesOf(address: Address): Buffer {
  return Buffer.from(address.buffer);
}

function macOf(address: Address): string {
  const hex = bytesOf(address).toString('hex', Field.Mac, Field.Mac + MAC_BYTES);
  return hex.replace(/..(?!$)/g, '$&:');
}

class NativeEthernet implements EthernetSocket {
  readonly mac: string;
  private readonly descriptor: Descriptor;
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
    fd: number,
    private readonly own: Address,
  ) {
    this.mac = macOf(own);
    this.descriptor = new Descriptor(addon, fd, () => this.read());
  }

  remote(mac: string): EthernetRemote {
    const address = this.own.slice();
    bytesOf(address).write(mac.replaceAll(':', ''), Field.Mac, MAC_BYTES, 'hex');
    return { mac, send: (packets) => this.send(address, packets) };
  }

  close(): void {
    this.descriptor.close();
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
    this.close();
    options.onError(failure(options.device, errnoName(result)));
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
