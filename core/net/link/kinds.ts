import { Protocol } from '../protocols.ts';
import type { Packet } from '../../platform/packet.ts';
import { TAG_BYTES } from '../../platform/platform.ts';
import { DATA_HEADER_BYTES } from '../secure/frames.ts';

/** The first byte inside a link's data frames. docs/protocol.md has the layouts. */
export const Kind = {
  Probe: 1,
  Answer: 2,
  Close: 3,
  Direct: 4,
  Switched: 5,
  Broken: 6,
  /** Switched, and sent ahead of the same neighbour's bulk data. */
  Urgent: 7,
  Fragment: 8,
  SizeProbe: 9,
  SizeAnswer: 10,
  /** Refreshes a NAT's mapping. It is neither answered nor taken as a sign of life. */
  Keepalive: 11,
} as const;

/** What sealing adds to a packet. */
export const SEAL_BYTES = DATA_HEADER_BYTES + TAG_BYTES;

/** Whether the packet is payload for the mesh, rather than the link's own signalling. */
export function isPayload(kind: number): boolean {
  return kind >= Kind.Direct && kind <= Kind.Urgent;
}

/** Whether the packet is a control message, from this node or another. */
export function isUrgent(packet: Packet): boolean {
  const kind = packet.at(0);
  if (kind === Kind.Direct) return packet.at(1) === Protocol.Message;
  return kind === Kind.Urgent || kind === Kind.Broken;
}
