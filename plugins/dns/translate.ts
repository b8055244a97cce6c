/** Stateless translation of packets between IPv4 and IPv6, after RFC 7915. */
import { onesComplementSum, Packet, readUint, uintBytes, type Family } from '../../core/index.ts';
import {
  ECHO,
  ICMP_HEADER_BYTES,
  ICMP_OF,
  IcmpErrors,
  MIN_IPV6_MTU,
  icmpError,
  ipHeader,
  pseudoHeader,
  type IcmpError,
} from '../common/ip/icmp.ts';
import {
  IpProtocol,
  LAYOUT,
  destinationOf,
  familyOf,
  sourceOf,
  transportOf,
} from '../common/ip/header.ts';
import type { AddressMap } from './address-map.ts';

export const GROWTH_BYTES = LAYOUT[6].headerBytes - LAYOUT[4].headerBytes;

const OTHER = { 4: 6, 6: 4 } as const;
const LENGTH_AT = { 4: 2, 6: 4 };
const HOP_LIMIT_AT = { 4: 8, 6: 7 };
const CHECKSUM_AT: Partial<Record<number, number>> = {
  [IpProtocol.Tcp]: 16,
  [IpProtocol.Udp]: 6,
  [IpProtocol.Icmp]: 2,
  [IpProtocol.Icmpv6]: 2,
};

/** Undefined for what it cannot translate: fragments, other protocols, unknown addresses. */
export function translate(packet: Packet, map: AddressMap): Packet | undefined {
  const destination = map.hostBehind(destinationOf(packet));
  const family = familyOf(packet)!;
  const { protocol, offset } = transportOf(packet);
  if (!destination) return undefined;
  const error = protocol === ICMP_OF[family] ? errorIn(packet.view(offset), family) : undefined;
  if (!error) return rewrite(packet, map.standInForSender(sourceOf(packet)), destination);

  // An ICMP error quotes a packet that went the other way, whose destination becomes its source.
  const quoted = Packet.of(packet.view(offset + ICMP_HEADER_BYTES));
  const source = familyOf(quoted) === family ? map.knownStandIn(destinationOf(quoted)) : undefined;
  const inner = source && rewrite(quoted, destination, source);
  return inner && icmpError(source, destination, error, inner.view());
}

function errorIn(message: Uint8Array, family: Family): IcmpError | undefined {
  if (message.length < ICMP_HEADER_BYTES) return undefined;
  const ofType = Object.values(IcmpErrors).filter((error) => error[family][0] === message[0]);
  const error: IcmpError | undefined =
    ofType.find((one) => one[family][1] === message[1]) ?? ofType.at(0);
  if (error !== IcmpErrors.tooBig) return error;
  const mtu = readUint(message, 6, 2);
  return {
    ...error,
    parameter:
      family === 4
        ? Math.max(MIN_IPV6_MTU, mtu + GROWTH_BYTES)
        : Math.max(MIN_IPV6_MTU, mtu) - GROWTH_BYTES,
  };
}

/** A quoted packet may be truncated, so the checksum is updated incrementally, not recomputed. */
function rewrite(
  packet: Packet,
  source: Uint8Array | undefined,
  destination: Uint8Array,
): Packet | undefined {
  const family = familyOf(packet)!;
  const { protocol, offset, fragment } = transportOf(packet);
  const checksumAt = CHECKSUM_AT[protocol];
  if (!source || fragment || checksumAt === undefined || protocol === ICMP_OF[OTHER[family]]) {
    return undefined;
  }

  const payload = new Uint8Array(packet.view(offset));
  const payloadBytes = readUint(packet.view(), LENGTH_AT[family], 2) - (family === 4 ? offset : 0);
  const isIcmp = protocol === ICMP_OF[family];
  const before = {
    source: sourceOf(packet),
    destination: destinationOf(packet),
    protocol,
    payloadBytes,
  };
  const after = {
    source,
    destination,
    protocol: isIcmp ? ICMP_OF[OTHER[family]] : protocol,
    payloadBytes,
    hopLimit: packet.at(HOP_LIMIT_AT[family]),
  };
  const removed = onesComplementSum(pseudoHeader(before), payload.subarray(0, 2));
  if (isIcmp) {
    const kind = (['request', 'reply'] as const).find((one) => ECHO[family][one] === payload[0]);
    if (!kind) return undefined;
    payload[0] = ECHO[OTHER[family]][kind];
  }
  if (payload.length >= checksumAt + 2) {
    const old = readUint(payload, checksumAt, 2);
    // UDP over IPv4 may have no checksum, but IPv6 requires one.
    const parts =
      protocol === IpProtocol.Udp && old === 0
        ? [payload]
        : [uintBytes(~old & 0xffff, 2), uintBytes(~removed & 0xffff, 2), payload.subarray(0, 2)];
    const checksum = ~onesComplementSum(pseudoHeader(after), ...parts) & 0xffff;
    payload.set(
      uintBytes(checksum === 0 && protocol === IpProtocol.Udp ? 0xffff : checksum, 2),
      checksumAt,
    );
  }
  return Packet.of(ipHeader(after), payload);
}
