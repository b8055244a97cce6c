/** What this node knows of one exit. */
import { mapKey, type Clock, type Family, type NodeId, type Packet } from '../../core/index.ts';
import { IcmpErrors } from '../common/ip/icmp.ts';
import { destinationOf, familyOf, transportOf } from '../common/ip/header.ts';
import {
  describeOutage,
  type ExitPolicy,
  type Outage,
  type Responders,
} from '../common/ip/exits.ts';
import { Reachability } from './reachability.ts';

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
  /** What it said of its uplinks, with its terms. */
  outages: readonly Outage[] = [];
  problem = 'it has not answered yet';
  rttMs: number | null = null;
  askedAt = -Infinity;
  /** When it was first sent something that it has not answered. */
  unansweredSince?: number;
  asking?: Promise<void>;
  readonly key: string;
  /** When it last reported that it has no route to each. */
  private readonly deadEnds = new Map<string, number>();
  private readonly beyondUplink: Record<Family, Reachability>;
  /** Its closed networks are apart, since a LAN answers while the uplink is dead. */
  private readonly inLans: Reachability;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    readonly id: NodeId,
    responders: Responders,
  ) {
    this.key = id.publicKey;
    this.beyondUplink = {
      4: new Reachability(clock, responders),
      6: new Reachability(clock, responders),
    };
    this.inLans = new Reachability(clock, responders);
  }

  noteOutages(outages: readonly Outage[]): void {
    const ended = this.outages.filter(
      ({ family }) => !outages.some((one) => one.family === family),
    );
    this.outages = outages;
    // What failed during an outage says nothing of the uplink now.
    for (const { family } of ended) this.beyondUplink[family].reset();
    if (ended.length > 0) this.deadEnds.clear();
  }

  reachabilityOf(address: Uint8Array): Reachability {
    if (this.policy?.isPublic(address) === false) return this.inLans;
    return this.beyondUplink[address.length === 4 ? 4 : 6];
  }

  /** Why another exit is better for this address. With no other, this one is still tried. */
  drawbackFor(address: Uint8Array): string | undefined {
    const reachability = this.reachabilityOf(address);
    const outage = this.outages.find(({ family }) => this.beyondUplink[family] === reachability);
    if (outage) return describeOutage(outage);
    return reachability.failsFor(address) ? 'nothing comes back through it' : undefined;
  }

  /** What is wrong with its uplink, by its own word or by this node's traffic. */
  uplinkFault(family: Family): string | undefined {
    const outage = this.outages.find((one) => one.family === family);
    if (outage) return describeOutage(outage);
    if (!this.beyondUplink[family].seemsDead) return undefined;
    return `its IPv${family} uplink seems dead: nothing comes back through it`;
  }

  /** It answers, admits this node, and does not say that all it offers is out of reach. */
  get isUsable(): boolean {
    const { policy, outages } = this;
    if (!policy || outages.length === 0) return policy !== undefined;
    const isCutOff = (family: Family): boolean => outages.some((one) => one.family === family);
    return (
      policy.naming.length > 0 || policy.general.some(({ network }) => !isCutOff(network.family))
    );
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
  noteError(error: Packet, quoted: Packet): void {
    const { offset } = transportOf(error);
    const [type, code] = IcmpErrors.noRoute[familyOf(error)!];
    if (error.at(offset) !== type || error.at(offset + 1) !== code) return;
    if (this.deadEnds.size >= MAX_DEAD_ENDS) this.deadEnds.clear();
    this.deadEnds.set(mapKey(destinationOf(quoted)), this.clock.now());
  }
}
