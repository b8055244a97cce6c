/** What links need to know of a network interface, from rtnetlink(7). */
import { concat } from '../../../core/index.ts';
import type { Addon } from '../addon.ts';
import { codeOf } from '../files/files.ts';
import {
  cString,
  decodeAttributes,
  encodeAttributes,
  readCString,
  readU32,
  u32,
} from '../netlink/message.ts';
import { Netlink, NetlinkProtocol, type Subscription } from '../netlink/socket.ts';

const RTM_GETLINK = 18;
const RTNLGRP_LINK = 1;
const IFINFOMSG = { index: 4, flags: 8, bytes: 16 };
const Ifla = { Address: 1, Name: 3, Mtu: 4, Master: 10, LinkInfo: 18 };
const IFLA_INFO_SLAVE_KIND = 4;
const Iff = { Up: 0x1, LowerUp: 0x10000 };

export interface Interface {
  readonly index: number;
  readonly name: string;
  readonly hardwareAddress: Uint8Array;
  readonly mtu: number;
  readonly isUp: boolean;
  readonly hasCarrier: boolean;
  /** The interface that takes its frames. `kind` is the kernel's word, such as "bridge" or "bond". */
  readonly master?: { readonly index: number; readonly kind: string };
}

export class Interfaces {
  private readonly netlink: Netlink;

  constructor(addon: Addon) {
    this.netlink = new Netlink(addon, NetlinkProtocol.Route);
  }

  named(name: string): Interface | undefined {
    return this.get(0, name);
  }

  masterOf({ master }: Interface): Interface | undefined {
    return master && this.get(master.index);
  }

  /** Calls back when any interface has changed. */
  watch(onChange: () => void): Subscription {
    const subscription = this.netlink.subscribe([RTNLGRP_LINK], () => {
      subscription.read(() => {});
      onChange();
    });
    return subscription;
  }

  private get(index: number, name?: string): Interface | undefined {
    const attributes = encodeAttributes(name ? { [Ifla.Name]: cString(name) } : {});
    const body = concat(u32(0), u32(index), u32(0), u32(0), attributes);
    try {
      return decodeInterface(this.netlink.request({ type: RTM_GETLINK, flags: 0, body })[0]);
    } catch (error) {
      if (codeOf(error) === 'ENODEV') return undefined;
      throw error;
    }
  }
}

function decodeInterface(body: Uint8Array): Interface {
  const attributes = decodeAttributes(body.subarray(IFINFOMSG.bytes));
  const flags = readU32(body, IFINFOMSG.flags);
  const [masterIndex, info] = [attributes[Ifla.Master], attributes[Ifla.LinkInfo]];
  const slaveKind = info && decodeAttributes(info)[IFLA_INFO_SLAVE_KIND];
  const kind = slaveKind ? readCString(slaveKind) : '';
  return {
    index: readU32(body, IFINFOMSG.index),
    name: readCString(attributes[Ifla.Name]!),
    hardwareAddress: attributes[Ifla.Address] ?? new Uint8Array(0),
    mtu: readU32(attributes[Ifla.Mtu]!),
    isUp: (flags & Iff.Up) !== 0,
    hasCarrier: (flags & Iff.LowerUp) !== 0,
    // A VRF changes only where IP is routed, and leaves the frames alone.
    master: masterIndex && kind !== 'vrf' ? { index: readU32(masterIndex), kind } : undefined,
  };
}
