/** Explicit Congestion Notification across the tunnel, in RFC 6040's normal mode. */
import { Ecn, type Packet } from '../../platform/packet.ts';
import { onesComplementSum } from '../../util/checksum.ts';

const IPV4 = { bytes: 20, checksum: 10 };
const IPV6_BYTES = 40;

/** Where the field lies in the header's second byte; undefined if this is no IP packet. */
function shiftOf(packet: Packet): number | undefined {
  const version = packet.at(0) >> 4;
  if (version === 4 && packet.length >= IPV4.bytes) return 0;
  return version === 6 && packet.length >= IPV6_BYTES ? 4 : undefined;
}

/** Copies the inner field to the outer header. A link that cannot carry it clears it again. */
export function encapsulateEcn(packet: Packet): void {
  const shift = shiftOf(packet);
  packet.ecn = shift === undefined ? Ecn.NotEct : (packet.at(1) >> shift) & Ecn.Ce;
}

/** Passes a mark inward. False if the packet cannot take it, and must be dropped in its place. */
export function decapsulateEcn(packet: Packet): boolean {
  const outer = packet.ecn;
  if (outer !== Ecn.Ce && outer !== Ecn.Ect1) return true;
  const shift = shiftOf(packet);
  if (shift === undefined) return true;
  const inner = (packet.at(1) >> shift) & Ecn.Ce;
  if (inner === Ecn.NotEct) return outer !== Ecn.Ce;
  if (inner === Ecn.Ce || inner === outer) return true;

  const ip = packet.view();
  const before = [~ip[0] & 0xff, ~ip[1] & 0xff];
  ip[1] ^= (inner ^ outer) << shift;
  if (shift === 0) {
    // RFC 1624's update, by which a wrong checksum stays wrong.
    const checksum = [~ip[IPV4.checksum] & 0xff, ~ip[IPV4.checksum + 1] & 0xff];
    const sum = onesComplementSum(checksum, before, ip.subarray(0, 2));
    ip.set([~sum >> 8, ~sum], IPV4.checksum);
  }
  return true;
}
