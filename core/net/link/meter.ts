import type { Counter, Counters } from '../../kernel/counters.ts';
import type { Traffic } from '../../platform/forwarder.ts';
import type { Packet } from '../../platform/packet.ts';
import { Kind, SEAL_BYTES, isPayload, isUrgent } from './kinds.ts';

/** Counts the bytes of all links in one direction, with control traffic apart from data. */
export class Meter {
  private readonly control: Counter;
  private readonly data: Counter;

  constructor(counters: Counters, direction: 'sent' | 'received') {
    this.control = counters.get(`link.control_bytes_${direction}`);
    this.data = counters.get(`link.data_bytes_${direction}`);
  }

  /** Returns the packets' plaintext bytes. The counters also include the encryption overhead. */
  count(packets: readonly Packet[]): number {
    let bytes = 0;
    for (const packet of packets) {
      bytes += packet.length;
      (isControl(packet) ? this.control : this.data).add(packet.length + SEAL_BYTES);
    }
    return bytes;
  }

  /** As `count`. The forwarder carries only data. */
  countForwarded({ packets, bytes }: Traffic): number {
    this.data.add(bytes + packets * SEAL_BYTES);
    return bytes;
  }
}

/** A fragment does not say what it is a part of, and counts as data. */
function isControl(packet: Packet): boolean {
  const kind = packet.at(0);
  return isPayload(kind) ? isUrgent(packet) : kind !== Kind.Fragment;
}
