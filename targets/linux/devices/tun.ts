/** The TUN device. With offloads, the kernel and the addon exchange up to 64 KiB of TCP at a time. */
import { closeSync, constants, openSync } from 'node:fs';
import {
  ADDRESS_BYTES,
  MAX_PACKET_BYTES,
  messageOf,
  type FlowTable,
  type Packet,
  type TunDevice,
  type TunOptions,
} from '../../../core/index.ts';
import { errnoName, type Addon, type Entry } from '../addon.ts';
import { describeBatch, table } from './batch.ts';
import { Descriptor } from '../descriptor.ts';
import { codeOf } from '../files/files.ts';
import type { NativeForwarder } from './forwarder.ts';
import { HostFailure } from '../host/failure.ts';
import { enableIpv6 } from '../host/sysctl.ts';
import type { RxBuffers } from './rx-buffers.ts';

const CLONE_DEVICE = '/dev/net/tun';
const MAX_NAME_LENGTH = 15;
const MIN_IPV6_MTU = 1280;

type ReasonsByErrno = Partial<Record<string, string>>;

const NO_DRIVER = `${CLONE_DEVICE} is missing; install kmod-tun, or run "modprobe tun"`;
const NO_PRIVILEGE = 'permission denied; run as root or with CAP_NET_ADMIN';
const NO_IPV6 = 'IPv6 is disabled; run "sysctl net.ipv6.conf.default.disable_ipv6=0"';

const CREATE_FAILURES: ReasonsByErrno = {
  ENOENT: NO_DRIVER,
  ENODEV: NO_DRIVER,
  ENXIO: NO_DRIVER,
  EACCES: `${NO_PRIVILEGE}, and let the user open ${CLONE_DEVICE} (chmod 666)`,
  EPERM: NO_PRIVILEGE,
  EBUSY: 'the name is in use; stop the program that holds it, or choose another name',
};

const CONFIGURE_FAILURES: ReasonsByErrno = {
  EPERM: NO_PRIVILEGE,
  EACCES: NO_IPV6,
  EAFNOSUPPORT: 'IPv6 is disabled in the kernel; boot one that has it',
};

export function openTun(
  addon: Addon,
  rx: RxBuffers,
  options: TunOptions,
  forwarder?: NativeForwarder,
): TunDevice {
  checkOptions(options);
  const { name, mtu, address, prefixLength = 128 } = options;
  const { fd, offload } = create(addon, name, options.offload);
  const device = new NativeTun(addon, rx, options, fd, offload, forwarder);
  try {
    if (address) enableIpv6(name);
    const result = address
      ? addon.tunConfigure(name, mtu, address, prefixLength)
      : addon.tunConfigure(name, mtu, new Uint8Array(ADDRESS_BYTES), 0);
    if (result < 0) throw systemFailure(name, errnoName(result), CONFIGURE_FAILURES);
  } catch (error) {
    device.close();
    if (!(error instanceof HostFailure)) throw error;
    throw failure(name, NO_IPV6);
  }
  return device;
}

function checkOptions({ name, mtu }: TunOptions): void {
  if (name.length > MAX_NAME_LENGTH) {
    throw failure(name, `the name is too long; use up to ${MAX_NAME_LENGTH} characters`);
  }
  if (!/^\w[\w.-]*$/.test(name)) {
    throw failure(name, 'the name is invalid; use letters and digits');
  }
  if (!Number.isInteger(mtu) || mtu < MIN_IPV6_MTU || mtu > MAX_PACKET_BYTES) {
    throw failure(name, `the MTU is ${mtu}; use one from ${MIN_IPV6_MTU} to ${MAX_PACKET_BYTES}`);
  }
}

function create(addon: Addon, name: string, offload: boolean): { fd: number; offload: boolean } {
  let fd: number;
  try {
    fd = openSync(CLONE_DEVICE, constants.O_RDWR | constants.O_NONBLOCK);
  } catch (error) {
    throw systemFailure(name, codeOf(error) || messageOf(error), CREATE_FAILURES);
  }
  const result = addon.tunAttach(fd, name, offload);
  if (result >= 0) return { fd, offload };
  closeSync(fd);
  if (offload) return create(addon, name, false);
  throw systemFailure(name, errnoName(result), CREATE_FAILURES);
}

function failure(name: string, reason: string): Error {
  return new Error(`cannot create TUN device "${name}": ${reason}`);
}

function systemFailure(name: string, code: string, reasons: ReasonsByErrno): Error {
  return Object.assign(failure(name, reasons[code] ?? code), { code });
}

class NativeTun implements TunDevice {
  readonly name: string;
  readonly features: readonly string[];
  readonly flowTable?: FlowTable;
  private readonly descriptor: Descriptor;
  private outboundFlows = 0;

  constructor(
    private readonly addon: Addon,
    private readonly rx: RxBuffers,
    private readonly options: TunOptions,
    fd: number,
    private readonly offload: boolean,
    forwarder: NativeForwarder | undefined,
  ) {
    this.name = options.name;
    this.features = offload ? ['tso'] : [];
    const offer = (): Entry | undefined =>
      forwarder?.addDevice((id) => addon.deviceAddTun(options.mtu, id, fd, offload), {
        onPackets: (packets) => options.onPackets(packets),
        onDrop: options.onDrop,
        onError: (result) => this.onReadError(result),
      });
    this.descriptor = new Descriptor(addon, fd, () => this.read(), offer);
    const { forwarded } = this.descriptor;
    const flowTable = forwarded && forwarder?.flowTableOf(forwarded);
    this.flowTable = flowTable && this.countingOutbound(flowTable);
    this.chooseReader();
  }

  write(packets: readonly Packet[]): void {
    if (!this.descriptor.isOpen) return;
    let dropped = 0;
    for (let from = 0; from < packets.length;) {
      const { buffer } = packets[from];
      const count = describeBatch(packets, from, buffer);
      dropped += this.addon.tunWrite(this.descriptor.fd, this.offload, buffer, table, count);
      from += count;
    }
    if (dropped > 0) this.options.onDrop(dropped);
  }

  close(): void {
    this.descriptor.close();
  }

  private countingOutbound(flowTable: FlowTable): FlowTable {
    const add: FlowTable['add'] = (direction, ...rest) => {
      const flow = flowTable.add(direction, ...rest);
      if (!flow || direction === 'inbound') return flow;
      this.outboundFlows++;
      const close = (): void => {
        flow.close();
        if (--this.outboundFlows === 0) this.chooseReader();
      };
      return { close };
    };
    return { ...flowTable, add };
  }

  /** With no flow to carry, as when all links are streams, the forwarder would only add a copy. */
  private chooseReader(): void {
    this.descriptor.setReader(this.outboundFlows > 0 ? 'forwarder' : 'engine');
  }

  private read(): void {
    const { addon, descriptor, offload, rx, deliver } = this;
    const result = addon.tunRead(descriptor.fd, offload, rx.buffer, rx.table, rx.count, deliver);
    // Not during the read, or two readers would put packets out of order.
    this.chooseReader();
    if (result === 0 || !descriptor.isOpen) return;
    if (result > 0) return this.options.onDrop(result);
    this.onReadError(result);
  }

  private onReadError(result: number): void {
    // A deleted device stays readable for ever.
    this.close();
    this.options.onError(
      new Error(`TUN device "${this.name}" was deleted or broke (${errnoName(result)})`),
    );
  }

  private readonly deliver = (count: number): boolean => {
    this.options.onPackets(this.rx.take(count));
    return this.descriptor.isOpen;
  };
}
