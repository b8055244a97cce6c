/** Reads the headers of IPv4 (RFC 791) and IPv6 (RFC 8200). */
import { sameField, type Family, type Packet } from '../../../core/index.ts';

export const IpProtocol = { Icmp: 1, Tcp: 6, Udp: 17, Fragment: 44, Icmpv6: 58 } as const;

export const LAYOUT = {
  4: { headerBytes: 20, protocol: 9, source: 12, addressBytes: 4 },
  6: { headerBytes: 40, protocol: 6, source: 8, addressBytes: 16 },
} as const;

const FRAGMENT_HEADER_BYTES = 8;

/** Undefined unless the packet has a whole IP header, which the other functions here require. */
export function familyOf(packet: Packet): Family | undefined {
  const version = packet.at(0) >> 4;
  if (version !== 4 && version !== 6) return undefined;
  return packet.length >= LAYOUT[version].headerBytes ? version : undefined;
}

function layoutOf(packet: Packet): (typeof LAYOUT)[Family] {
  return packet.at(0) >> 4 === 4 ? LAYOUT[4] : LAYOUT[6];
}

export function sourceOf(packet: Packet): Uint8Array {
  const { source, addressBytes } = layoutOf(packet);
  return packet.bytes.subarray(packet.start + source, packet.start + source + addressBytes);
}

export function destinationOf(packet: Packet): Uint8Array {
  const { source, addressBytes } = layoutOf(packet);
  const start = packet.start + source + addressBytes;
  return packet.bytes.subarray(start, start + addressBytes);
}

export function sameAddresses(first: Packet, other: Packet): boolean {
  const family = familyOf(first);
  if (!family || familyOf(other) !== family) return false;
  return sameField(first, other, LAYOUT[family].source, 2 * LAYOUT[family].addressBytes);
}

interface Transport {
  readonly protocol: number;
  /** The offset of the transport header. A later fragment has none. */
  readonly offset: number;
  readonly fragment?: 'first' | 'later';
}

/** Skips an IPv6 Fragment header, but no other extension header. */
export function transportOf(packet: Packet): Transport {
  const word = (offset: number): number => (packet.at(offset) << 8) | packet.at(offset + 1);
  const layout = layoutOf(packet);
  const protocol = packet.at(layout.protocol);
  if (layout === LAYOUT[4]) {
    const fragment = word(6) & 0x1fff ? 'later' : word(6) & 0x2000 ? 'first' : undefined;
    return { protocol, offset: 4 * (packet.at(0) & 15), fragment };
  }
  const offset = layout.headerBytes;
  if (protocol !== IpProtocol.Fragment) return { protocol, offset };
  const fragment = word(offset + 2) & 0xfff8 ? 'later' : 'first';
  return { protocol: packet.at(offset), offset: offset + FRAGMENT_HEADER_BYTES, fragment };
}
