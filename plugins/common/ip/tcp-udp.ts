/** Reads TCP and UDP headers. `offset` is where the header is, as `transportOf` gives it. */
import type { Packet } from '../../../core/index.ts';

/** The source and destination port, with which both headers begin. */
export const PORTS_BYTES = 4;
const TCP = { flagsAt: 13, syn: 0x02, ack: 0x10 };

export function isTcpSyn(packet: Packet, offset: number): boolean {
  return (packet.at(offset + TCP.flagsAt) & (TCP.syn | TCP.ack)) === TCP.syn;
}

export function portAt(packet: Packet, offset: number): number {
  return (packet.at(offset) << 8) | packet.at(offset + 1);
}
