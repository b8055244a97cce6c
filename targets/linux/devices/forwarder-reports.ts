/** Reads the forwarder's reports. targets/native/forwarder/reports.c writes them. */
import { Packet, readUint32, type PeerReport, type Traffic } from '../../../core/index.ts';

const COUNTS_OFFSET = 8;
const MAX_COUNTS = 11;

const Peer = {
  Sent: 0,
  Received: 3,
  DeliveredBytes: 6,
  Missed: 7,
  ReceivedAgo: 8,
  UnansweredAgo: 9,
  ArrivalPort: 10,
} as const;

/** The node's counters that the forwarder adds to, in the order of its totals. */
export const TOTALS = [
  'forwarder.packets',
  'forwarder.units_sent',
  'forwarder.units_received',
  'switch.forwarded',
  'link.dropped_unauthentic',
  'session.dropped_unauthentic',
  'link.dropped_incomplete',
  'session.dropped_incomplete',
] as const;

export function idOf(report: Packet): number {
  return readUint32(report.bytes, report.start);
}

export function isLast(report: Packet): boolean {
  return readUint32(report.bytes, report.start + 4) !== 0;
}

export function countOf(report: Packet, index: number): number {
  return readUint32(report.bytes, report.start + COUNTS_OFFSET + 4 * index);
}

export function readDeviceReport(
  report: Packet,
): Record<'sent' | 'received' | 'dropped' | 'errno', number> {
  const [sent, received, dropped, errno] = [0, 1, 2, 3].map((index) => countOf(report, index));
  return { sent, received, dropped, errno };
}

export function readPeerReport(report: Packet): PeerReport {
  const count = (index: number): number => countOf(report, index);
  const traffic = (first: number): Traffic => ({
    packets: count(first),
    bytes: count(first + 1),
    largestFrame: count(first + 2),
  });
  const header = new Packet(
    report.bytes,
    report.start + COUNTS_OFFSET + 4 * MAX_COUNTS,
    report.end,
  );
  const unansweredAgo = count(Peer.UnansweredAgo);
  return {
    sent: traffic(Peer.Sent),
    received: traffic(Peer.Received),
    receivedMsAgo: count(Peer.ReceivedAgo),
    unansweredMsAgo: unansweredAgo > 0 ? unansweredAgo - 1 : undefined,
    deliveredBytes: count(Peer.DeliveredBytes),
    missedFrames: count(Peer.Missed),
    arrival: header.length > 0 ? { port: count(Peer.ArrivalPort), header } : undefined,
  };
}
