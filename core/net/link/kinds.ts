import { Protocol } from '../protocols.ts';
import type { Packet } from '../../platform/packet.ts';
import { TAG_BYTES } from '../../platform/platform.ts';
import { DATA_HEADER_BYTES, Frame, HEADER_ONLY, PIECE_HEADER_BYTES } from '../secure/frames.ts';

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
  // Protocol.Unit takes 12.
} as const;

/** What sealing adds to a packet. */
export const SEAL_BYTES = DATA_HEADER_BYTES + TAG_BYTES;

/** The switch header's length without its labels, whose length is its second byte. */
export const SWITCH_FIXED_BYTES = 8;

export function switchHeaderLength(packet: Packet): number {
  return SWITCH_FIXED_BYTES + packet.at(1);
}

/** Of a session's data on its way: the length of the headers, after which all is sealed end to end. */
export function relayedHeaderBytes(packet: Packet): number | undefined {
  if (packet.at(0) !== Kind.Switched) return undefined;
  const start = switchHeaderLength(packet);
  const type = packet.at(start);
  if (type !== Frame.Data && type !== Frame.Piece) return undefined;
  const bytes = start + (type === Frame.Data ? DATA_HEADER_BYTES : PIECE_HEADER_BYTES);
  return bytes < HEADER_ONLY ? bytes : undefined;
}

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
