/** Interfaces, addresses, routes and rules, as rtnetlink(7) lays them out. */
import { Prefix, concat, formatIp, parseIp, type Family } from '../../../core/index.ts';
import type { Addon } from '../addon.ts';
import { codeOf } from '../files/files.ts';
import {
  Flag,
  cString,
  decodeAttributes,
  encodeAttributes,
  readCString,
  readU32,
  u32,
  type Attributes,
  type Message,
} from './message.ts';
import { Netlink, NetlinkProtocol } from './socket.ts';

/** The RTM_NEW* message types. RTM_DEL* and RTM_GET* follow each at these offsets. */
const Rtm = { Link: 16, Address: 20, Route: 24, Rule: 32 } as const;
const DELETE = 1;
const GET = 2;

export const RTNLGRP_LINK = 1;
/** The multicast groups for interfaces, and for each family's addresses, routes and rules. */
export const RTNETLINK_GROUPS = [RTNLGRP_LINK, 5, 7, 8, 9, 11, 19];
export const MAIN_TABLE = 254;
export const RouteType = { Unicast: 1, Unreachable: 7, Throw: 9 } as const;
export const RuleAction = { ToTable: 1, Goto: 2, Nop: 3, Unreachable: 7 } as const;

const ADDRESS_FAMILY = { 4: 2, 6: 10 } as const;
const FIXED_BYTES = { link: 16, address: 8, route: 12, rule: 12 };
const IFINFOMSG = { index: 4, flags: 8 };
const Ifla = { Address: 1, Name: 3, Mtu: 4, Master: 10, LinkInfo: 18 };
const Ifa = { Address: 1, Local: 2 };
const Rta = { Dst: 1, Oif: 4, Priority: 6, PrefSrc: 7, Metrics: 8, Table: 15 };
const Fra = {
  Dst: 1,
  Src: 2,
  IifName: 3,
  Goto: 4,
  Priority: 6,
  FwMark: 10,
  SuppressPrefixLen: 14,
  Table: 15,
  FwMask: 16,
};
const Scope = { Universe: 0, Link: 253, Nowhere: 255 };
const Iff = { Up: 0x1, LowerUp: 0x10000 };
const IFLA_INFO_SLAVE_KIND = 4;
const IFA_F_NODAD = 2;
const RTAX_MTU = 2;
const RTPROT_BOOT = 3;
const FIB_RULE_INVERT = 2;
const NO_SUPPRESSION = 0xffffffff;

export interface Link {
  readonly index: number;
  readonly name: string;
  readonly hardwareAddress: Uint8Array;
  readonly mtu: number;
  readonly isUp: boolean;
  readonly hasCarrier: boolean;
  /** The interface that takes its frames. `kind` is the kernel's word, such as "bridge" or "bond". */
  readonly master?: { readonly index: number; readonly kind: string };
}

export interface Address {
  readonly index: number;
  readonly address: string;
  readonly prefixLength: number;
}

export interface Route {
  readonly to: Prefix;
  readonly table: number;
  readonly type: number;
  readonly metric: number;
  readonly index?: number;
  readonly source?: string;
  readonly mtu?: number;
}

export type RouteFilter = Partial<Pick<Route, 'table' | 'type' | 'index'>>;

export interface Rule {
  readonly from: Prefix;
  readonly to: Prefix;
  readonly priority: number;
  readonly action: number;
  readonly table: number;
  readonly goto?: number;
  readonly isInverted: boolean;
  readonly incoming?: string;
  readonly mark: number;
  readonly markMask: number;
  readonly suppressLength?: number;
}

export class Rtnetlink extends Netlink {
  constructor(addon: Addon | undefined) {
    super(addon, NetlinkProtocol.Route);
  }

  link(nameOrIndex: string | number): Link | undefined {
    const [index, name] =
      typeof nameOrIndex === 'string' ? [0, cString(nameOrIndex)] : [nameOrIndex];
    const [body] = this.get(Rtm.Link, 0, linkBody(index, 0, { [Ifla.Name]: name }));
    return body && decodeLink(body);
  }

  masterOf({ master }: Link): Link | undefined {
    return master && this.link(master.index);
  }

  bringUp(index: number, mtu: number): void {
    this.send(Rtm.Link, 0, linkBody(index, Iff.Up, { [Ifla.Mtu]: u32(mtu) }));
  }

  addresses(family: Family, index: number): Address[] {
    const filter = concat(Uint8Array.of(ADDRESS_FAMILY[family], 0, 0, 0), u32(index));
    return this.get(Rtm.Address, Flag.Dump, filter)
      .map(decodeAddress)
      .filter((address) => address.index === index);
  }

  addAddress(address: Address): void {
    this.send(Rtm.Address, Flag.Create | Flag.Replace, encodeAddress(address));
  }

  deleteAddress(address: Address): void {
    this.send(Rtm.Address + DELETE, 0, encodeAddress(address));
  }

  /** Kernels before 4.20 ignore the filter. Beyond `limit`, the list is cut short. */
  routes(family: Family, filter: RouteFilter, limit?: number): Route[] {
    const body = concat(
      familyOnly(family).fill(filter.type ?? 0, 7, 8),
      encodeAttributes({ [Rta.Table]: maybeU32(filter.table), [Rta.Oif]: maybeU32(filter.index) }),
    );
    return this.get(Rtm.Route, Flag.Dump, body, limit).flatMap((one) => decodeRoute(one) ?? []);
  }

  /** The route that the kernel would choose for a packet of its own. Throws if there is none. */
  lookUp(address: string): Route | undefined {
    const to = Prefix.parse(address);
    const fixed = familyOnly(to.family).fill(to.length, 1, 2);
    const [body] = this.get(Rtm.Route, 0, concat(fixed, encodeAttributes({ [Rta.Dst]: to.bytes })));
    return body && decodeRoute(body);
  }

  /** `onConflict` says what becomes of another route with the same network and metric. */
  addRoute(route: Route, onConflict: 'replace' | 'append'): void {
    const isOnLink = route.type === RouteType.Unicast && route.to.family === 4;
    const body = encodeRoute(route, RTPROT_BOOT, isOnLink ? Scope.Link : Scope.Universe);
    this.send(
      Rtm.Route,
      Flag.Create | (onConflict === 'replace' ? Flag.Replace : Flag.Append),
      body,
    );
  }

  deleteRoute(route: Route): void {
    this.send(Rtm.Route + DELETE, 0, encodeRoute(route, 0, Scope.Nowhere));
  }

  rules(family: Family): Rule[] {
    return this.get(Rtm.Rule, Flag.Dump, familyOnly(family)).flatMap(
      (body) => decodeRule(body) ?? [],
    );
  }

  addRule(rule: Rule): void {
    this.send(Rtm.Rule, Flag.Create, encodeRule(rule));
  }

  deleteRule(rule: Rule): void {
    this.send(Rtm.Rule + DELETE, 0, encodeRule(rule));
  }

  private send(type: number, flags: number, body: Uint8Array): void {
    this.request({ type, flags, body });
  }

  /** An interface or a table that does not exist gives an empty list. */
  private get(type: number, flags: number, body: Uint8Array, limit?: number): Uint8Array[] {
    try {
      return this.request({ type: type + GET, flags, body }, limit);
    } catch (error) {
      if (codeOf(error) === 'ENODEV' || codeOf(error) === 'ENOENT') return [];
      throw error;
    }
  }
}

function linkBody(index: number, flagsToSet: number, attributes: Attributes): Uint8Array {
  return concat(u32(0), u32(index), u32(flagsToSet), u32(flagsToSet), encodeAttributes(attributes));
}

function decodeLink(body: Uint8Array): Link {
  const attributes = decodeAttributes(body.subarray(FIXED_BYTES.link));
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

function encodeAddress({ index, address, prefixLength }: Address): Uint8Array {
  const { family, bytes } = Prefix.parse(address);
  const flags = family === 6 ? IFA_F_NODAD : 0;
  return concat(
    Uint8Array.of(ADDRESS_FAMILY[family], prefixLength, flags, Scope.Universe),
    u32(index),
    encodeAttributes({ [Ifa.Address]: bytes, [Ifa.Local]: bytes }),
  );
}

function decodeAddress(body: Uint8Array): Address {
  const attributes = decodeAttributes(body.subarray(FIXED_BYTES.address));
  const address = formatIp(attributes[Ifa.Local] ?? attributes[Ifa.Address]!);
  return { index: readU32(body, 4), address, prefixLength: body[1] };
}

function encodeRoute(route: Route, protocol: number, scope: number): Uint8Array {
  const { to, source, mtu } = route;
  return concat(
    Uint8Array.of(ADDRESS_FAMILY[to.family], to.length, 0, 0, 0, protocol, scope, route.type),
    u32(0),
    encodeAttributes({
      [Rta.Dst]: to.bytes,
      [Rta.Table]: u32(route.table),
      [Rta.Priority]: u32(route.metric),
      [Rta.Oif]: maybeU32(route.index),
      [Rta.PrefSrc]: source === undefined ? undefined : parseIp(source),
      [Rta.Metrics]: mtu === undefined ? undefined : encodeAttributes({ [RTAX_MTU]: u32(mtu) }),
    }),
  );
}

/** The route that a notification says was added or deleted, if it is about one. */
export function routeIn({ type, body }: Message): Route | undefined {
  return type === Rtm.Route || type === Rtm.Route + DELETE ? decodeRoute(body) : undefined;
}

function decodeRoute(body: Uint8Array): Route | undefined {
  const attributes = decodeAttributes(body.subarray(FIXED_BYTES.route));
  const to = decodePrefix(body[0], attributes[Rta.Dst], body[1]);
  if (!to) return undefined;
  const [source, metrics] = [attributes[Rta.PrefSrc], attributes[Rta.Metrics]];
  const type = body[7];
  return {
    to,
    table: readMaybeU32(attributes[Rta.Table]) ?? body[4],
    type,
    metric: readMaybeU32(attributes[Rta.Priority]) ?? 0,
    // IPv6 gives the loopback interface to routes that lead nowhere.
    index: type === RouteType.Unicast ? readMaybeU32(attributes[Rta.Oif]) : undefined,
    source: source && formatIp(source),
    mtu: metrics && readMaybeU32(decodeAttributes(metrics)[RTAX_MTU]),
  };
}

function encodeRule(rule: Rule): Uint8Array {
  const { from, to, incoming } = rule;
  const hasMark = rule.markMask !== 0;
  return concat(
    Uint8Array.of(ADDRESS_FAMILY[to.family], to.length, from.length, 0, 0, 0, 0, rule.action),
    u32(rule.isInverted ? FIB_RULE_INVERT : 0),
    encodeAttributes({
      [Fra.Dst]: to.length > 0 ? to.bytes : undefined,
      [Fra.Src]: from.length > 0 ? from.bytes : undefined,
      [Fra.Priority]: u32(rule.priority),
      [Fra.Table]: rule.action === RuleAction.ToTable ? u32(rule.table) : undefined,
      [Fra.Goto]: maybeU32(rule.goto),
      [Fra.IifName]: incoming === undefined ? undefined : cString(incoming),
      [Fra.FwMark]: hasMark ? u32(rule.mark) : undefined,
      [Fra.FwMask]: hasMark ? u32(rule.markMask) : undefined,
      [Fra.SuppressPrefixLen]: maybeU32(rule.suppressLength),
    }),
  );
}

function decodeRule(body: Uint8Array): Rule | undefined {
  const attributes = decodeAttributes(body.subarray(FIXED_BYTES.rule));
  const to = decodePrefix(body[0], attributes[Fra.Dst], body[1]);
  const from = decodePrefix(body[0], attributes[Fra.Src], body[2]);
  if (!to || !from) return undefined;
  const incoming = attributes[Fra.IifName];
  const suppressLength = readMaybeU32(attributes[Fra.SuppressPrefixLen]);
  return {
    from,
    to,
    priority: readMaybeU32(attributes[Fra.Priority]) ?? 0,
    action: body[7],
    table: readMaybeU32(attributes[Fra.Table]) ?? body[4],
    goto: readMaybeU32(attributes[Fra.Goto]),
    isInverted: (readU32(body, 8) & FIB_RULE_INVERT) !== 0,
    incoming: incoming && readCString(incoming),
    mark: readMaybeU32(attributes[Fra.FwMark]) ?? 0,
    markMask: readMaybeU32(attributes[Fra.FwMask]) ?? 0,
    suppressLength: suppressLength === NO_SUPPRESSION ? undefined : suppressLength,
  };
}

/** Undefined for families other than IP, which a kernel with no IPv6 lists in its place. */
function decodePrefix(
  addressFamily: number,
  bytes: Uint8Array | undefined,
  length: number,
): Prefix | undefined {
  if (addressFamily === ADDRESS_FAMILY[4]) return new Prefix(bytes ?? new Uint8Array(4), length);
  if (addressFamily === ADDRESS_FAMILY[6]) return new Prefix(bytes ?? new Uint8Array(16), length);
  return undefined;
}

/** The fixed part of a request for routes or rules. */
function familyOnly(family: Family): Uint8Array {
  return new Uint8Array(FIXED_BYTES.route).fill(ADDRESS_FAMILY[family], 0, 1);
}

function maybeU32(value: number | undefined): Uint8Array | undefined {
  return value === undefined ? undefined : u32(value);
}

function readMaybeU32(bytes: Uint8Array | undefined): number | undefined {
  return bytes && readU32(bytes);
}
