/** What this node knows of one exit. */
import { mapKey, type Clock, type Family, type NodeId, type Packet } from '../../core/index.ts';
import { IcmpErrors } from '../common/ip/icmp.ts';
import { destinationOf, familyOf, transportOf } from '../common/ip/header.ts';
import { describeOutage, type ExitPolicy, type Outage } from '../common/ip/exit-protocol.ts';
import type { Responders } from '../common/ip/uplink-monitor.ts';
import { Reachability } from './reachability.ts';

const NO_ROUTE_CACHE_MS = 10_000;
const MAX_NO_ROUTE_ENTRIES = 256;

/** What a flow needs of an exit. */
export interface ExitQuery {
  /** Public keys, the preferred first. */
  readonly trust: readonly string[];
  readonly address: Uint8Array;
  readonly port: number;
}

export class Exit {
  /** Set only while the exit answers polls and admits this node. */
  policy?: ExitPolicy;
  /** The uplink outages that it reported with its policy. */
  outages: readonly Outage[] = [];
  problem = 'it has not answered yet';
  rttMs: number | null = null;
  polledAt = -Infinity;
  /** When it was first sent something that it has not answered. */
  unansweredSince?: number;
  pendingPoll?: Promise<void>;
  readonly key: string;
  /** When the exit last reported "no route", by destination. */
  private readonly noRouteAt = new Map<string, number>();
  private readonly publicReachability: Record<Family, Reachability>;
  /** Closed networks are tracked apart, since a LAN answers while the uplink is dead. */
  private readonly lanReachability: Reachability;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    readonly id: NodeId,
    responders: Responders,
  ) {
    this.key = id.publicKey;
    this.publicReachability = {
      4: new Reachability(clock, responders),
      6: new Reachability(clock, responders),
    };
    this.lanReachability = new Reachability(clock, responders);
  }

  noteOutages(outages: readonly Outage[]): void {
    const before = this.outages;
    this.outages = outages;
    const ended = before.filter(({ family }) => !this.outageIn(family));
    // What failed during an outage says nothing of the uplink now.
    for (const { family } of ended) this.publicReachability[family].reset();
    if (ended.length > 0) this.noRouteAt.clear();
  }

  reachabilityOf(address: Uint8Array): Reachability {
    if (this.policy?.isPublic(address) === false) return this.lanReachability;
    return this.publicReachability[address.length === 4 ? 4 : 6];
  }

  /** Why another exit is better for this address. With no other, this one is still tried. */
  degradedReason(address: Uint8Array): string | undefined {
    const reachability = this.reachabilityOf(address);
    const outage = this.outages.find(
      ({ family }) => this.publicReachability[family] === reachability,
    );
    if (outage) return describeOutage(outage);
    return reachability.failsFor(address) ? 'nothing comes back through it' : undefined;
  }

  /** What is wrong with its uplink, as it reports or as this node's traffic shows. */
  uplinkFault(family: Family): string | undefined {
    const outage = this.outageIn(family);
    if (outage) return describeOutage(outage);
    if (!this.publicReachability[family].seemsDead) return undefined;
    return `its IPv${family} uplink seems dead: nothing comes back through it`;
  }

  /** It answers, admits this node, and does not say that all it offers is out of reach. */
  get isUsable(): boolean {
    const { policy, outages } = this;
    if (!policy || outages.length === 0) return policy !== undefined;
    if (policy.privateRules.length > 0) return true;
    return policy.publicRules.some(({ network }) => !this.outageIn(network.family));
  }

  private outageIn(family: Family): Outage | undefined {
    return this.outages.find((one) => one.family === family);
  }

  /** Why this exit cannot carry such a flow, or undefined if it can. */
  refusalReason({ trust, address, port }: ExitQuery): string | undefined {
    if (!trust.includes('*') && !trust.includes(this.key)) return 'it is not trusted for this';
    if (!this.policy) return this.problem;
    if (!this.policy.permits(address, port)) return 'its policy does not allow this';
    const reportedAt = this.noRouteAt.size > 0 ? this.noRouteAt.get(mapKey(address)) : undefined;
    const hasNoRoute =
      reportedAt !== undefined && this.clock.now() - reportedAt < NO_ROUTE_CACHE_MS;
    return hasNoRoute ? 'it has no route there' : undefined;
  }

  /** Caches a "no route" error, which is all that an exit returns while its uplink is down. */
  noteError(error: Packet, quoted: Packet): void {
    const { offset } = transportOf(error);
    const [type, code] = IcmpErrors.noRoute[familyOf(error)!];
    if (error.at(offset) !== type || error.at(offset + 1) !== code) return;
    if (this.noRouteAt.size >= MAX_NO_ROUTE_ENTRIES) this.noRouteAt.clear();
    this.noRouteAt.set(mapKey(destinationOf(quoted)), this.clock.now());
  }
}
