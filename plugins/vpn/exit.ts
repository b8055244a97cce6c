/** What this node knows of one exit. */
import {
  ICMP_HEADER_BYTES,
  ICMP_OF,
  IcmpErrors,
  Packet,
  destinationOf,
  familyOf,
  mapKey,
  transportOf,
  type Clock,
  type ExitPolicy,
  type NodeId,
} from '../../core/index.ts';

const DEAD_END_MS = 10_000;
const MAX_DEAD_ENDS = 256;

export interface Need {
  /** Public keys, the preferred first. */
  readonly trust: readonly string[];
  readonly address: Uint8Array;
  readonly port: number;
}

export class Exit {
  /** Only while it answers, and admits this node. */
  policy?: ExitPolicy;
  problem = 'it has not answered yet';
  rttMs: number | null = null;
  askedAt = -Infinity;
  /** When it was first sent something that it has not answered. */
  unansweredSince?: number;
  asking?: Promise<void>;
  readonly key: string;
  /** When it last reported that it has no route to each. */
  private readonly deadEnds = new Map<string, number>();

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    readonly id: NodeId,
  ) {
    this.key = id.publicKey;
  }

  /** Undefined if it will do. */
  objectionTo({ trust, address, port }: Need): string | undefined {
    if (!trust.includes('*') && !trust.includes(this.key)) return 'it is not trusted for this';
    if (!this.policy) return this.problem;
    if (!this.policy.permits(address, port)) return 'its policy does not allow this';
    const reportedAt = this.deadEnds.size > 0 ? this.deadEnds.get(mapKey(address)) : undefined;
    const isDeadEnd = reportedAt !== undefined && this.clock.now() - reportedAt < DEAD_END_MS;
    return isDeadEnd ? 'it has no route there' : undefined;
  }

  /** An exit whose uplink is down still answers, but only with errors. */
  notice(packet: Packet): void {
    const family = familyOf(packet)!;
    const { protocol, offset } = transportOf(packet);
    const [type, code] = IcmpErrors.noRoute[family];
    if (
      protocol !== ICMP_OF[family] ||
      packet.at(offset) !== type ||
      packet.at(offset + 1) !== code
    ) {
      return;
    }
    const quoted = new Packet(packet.bytes, packet.start + offset + ICMP_HEADER_BYTES, packet.end);
    if (familyOf(quoted) !== family) return;
    if (this.deadEnds.size >= MAX_DEAD_ENDS) this.deadEnds.clear();
    this.deadEnds.set(mapKey(destinationOf(quoted)), this.clock.now());
  }
}
