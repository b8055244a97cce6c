/** Hands each packet from the device to its exit, and the answers back. */
import {
  Timer,
  Protocol,
  TokenBucket,
  anyHas,
  equalBytes,
  forEachRun,
  type Capabilities,
  type Counter,
  type FlowCache,
  type FlowRule,
  type Packet,
  type Prefix,
  type Remote,
  type TunDevice,
} from '../../core/index.ts';
import { ICMP_ERROR_RATE, IcmpErrors, icmpErrorFor } from '../common/ip/icmp.ts';
import { destinationOf, familyOf, sourceOf } from '../common/ip/header.ts';
import { CLIENT_ADDRESSES, legacyErrorSource, clientNetworks } from '../common/ip/exit-protocol.ts';
import { forEachIpRun, openIpDevice } from '../common/ip/device.ts';
import type { Exit, ExitQuery } from './exit.ts';
import { Exits } from './exits.ts';
import { Failover } from './failover.ts';
import { Flows, canChangeExit, flowOf, quotedIn, sameFlow, type Flow } from './flows.ts';
import type { Context } from './manifest.ts';
import { ExitWatch } from './watch.ts';

const CHECK_MS = 100;
/** Checks go on for this long after the last packet. */
const BUSY_MS = 1500;
/** Limits on the packets that are queued while an exit is sought for them. */
const MAX_WAITING = { flows: 64, packetsEach: 4 };

interface SearchEvents {
  /** A search found no exit. */
  onNoExit(query: ExitQuery): void;
  onExitUsable(): void;
}

export class Dispatcher {
  readonly exits: Exits;
  private readonly flows = new Flows(() => this.cache?.revalidateSoon());
  private readonly cache?: FlowCache;
  private readonly failover: Failover;
  private readonly waiting = new Map<string, { query: ExitQuery; packets: Packet[] }>();
  private readonly device: TunDevice;
  private readonly mesh: Capabilities['mesh'];
  private readonly own: readonly Prefix[];
  private readonly checkTimer: Timer;
  private readonly icmpRate: TokenBucket;
  private readonly counts: Record<'noExit' | 'foreign', Counter>;
  /** The exit for later fragments, which have no ports but directly follow their first fragment. */
  private lastUsed?: Exit;
  private sentAt = 0;

  constructor(
    private readonly context: Context,
    /** Indexed by the last four bits of the source address that SNAT gave a packet. */
    private readonly trustLists: readonly (readonly string[])[],
    private readonly events: SearchEvents,
  ) {
    this.exits = new Exits(context, () => this.onExitUsable());
    this.failover = new Failover(context, this.exits, this.flows);
    this.own = clientNetworks(context.id.addressBytes);
    this.icmpRate = new TokenBucket(context, ICMP_ERROR_RATE);
    this.counts = {
      noExit: context.counter('dropped_no_exit'),
      foreign: context.counter('dropped_foreign'),
    };
    this.checkTimer = new Timer(context.scope, () => {
      this.exits.check();
      this.failover.check();
      if (context.now() - this.sentAt < BUSY_MS) this.checkTimer.set(CHECK_MS);
    });
    this.device = openIpDevice(context, context.options.device, (run) =>
      forEachRun(run, sameFlow, (packets) => this.send(packets)),
    );
    this.mesh = context.use('mesh');
    this.cache = this.mesh.cacheFlows(this.device, {
      outboundProtocol: Protocol.ToExit,
      inboundProtocol: Protocol.FromExit,
      isByPorts: true,
    });
    this.mesh.handle(Protocol.FromExit, {
      onPackets: (packets, from) => this.receive(packets, from),
    });
    new ExitWatch(context, this.exits, trustLists);
  }

  private send(packets: readonly Packet[]): void {
    const [first] = packets;
    const source = sourceOf(first);
    const trust = this.trustLists.at(source[source.length - 1] % CLIENT_ADDRESSES);
    if (!trust || !anyHas(this.own, source)) return this.counts.foreign.add(packets.length);
    const flow = flowOf(first);
    if (!flow) return this.sendTo(this.lastUsed, packets);

    const query = { trust, address: destinationOf(first), port: flow.port };
    const current = this.flows.get(flow.name);
    if (current && canStay(current, query, first)) {
      this.failover.noteSent(flow.name, query, current, first);
      if (!this.failover.wantsCopyOf(first, query, current)) {
        this.cache?.addOutbound(first, current.id.address, this.ruleTo(current, flow, trust));
      }
      return this.sendTo(current, packets);
    }
    const exit = (this.lastUsed = this.exits.best(query));
    if (!exit) return this.wait(flow.name, { ...query, address: query.address.slice() }, packets);
    this.flows.set(flow.name, exit);
    this.exits.lookForMore(query);
    this.failover.noteSent(flow.name, query, exit, first);
    this.failover.retryPreferred(flow.name, query, exit, first);
    this.sendTo(exit, packets);
  }

  private sendTo(exit: Exit | undefined, packets: readonly Packet[]): void {
    this.lastUsed = exit;
    if (!exit) return this.counts.noExit.add(packets.length);
    this.noteSent(exit);
    this.mesh.send(exit.id.address, Protocol.ToExit, packets);
  }

  private noteSent(exit: Exit): void {
    this.sentAt = this.context.now();
    exit.unansweredSince ??= this.sentAt;
    this.checkTimer.setIfIdle(CHECK_MS);
  }

  private ruleTo(exit: Exit, { name, port }: Flow, trust: readonly string[]): FlowRule {
    return {
      isAllowed: (sample) => {
        const query = { trust, address: destinationOf(sample), port };
        const isCurrent = this.flows.get(name) === exit && canStay(exit, query, sample);
        return isCurrent && !this.failover.wantsCopyOf(sample, query, exit);
      },
      onForwarded: () => this.noteSent(exit),
    };
  }

  private ruleFrom(exit: Exit): FlowRule {
    return {
      isAllowed: () => exit.policy !== undefined,
      onForwarded: (sample) => {
        exit.unansweredSince = undefined;
        this.failover.noteReceived(exit, [sample]);
      },
    };
  }

  private receive(packets: readonly Packet[], from: Remote): void {
    const exit = this.exits.known.get(from.id.address);
    if (!exit?.policy) return this.counts.foreign.add(packets.length);
    exit.unansweredSince = undefined;
    forEachIpRun(packets, (run) => {
      if (!anyHas(this.own, destinationOf(run[0]))) return this.counts.foreign.add(run.length);
      this.failover.noteReceived(exit, run);
      this.cache?.addInbound(run[0], from, this.ruleFrom(exit));
      const hasErrors = quotedIn(run[0]) !== undefined;
      this.device.write(hasErrors ? run.filter((packet) => this.acceptError(exit, packet)) : run);
    });
  }

  /** False for an ICMP error about a failover copy: it would end a flow that another exit carries. */
  private acceptError(exit: Exit, packet: Packet): boolean {
    const quoted = quotedIn(packet);
    if (!quoted) return true;
    const legacySource = legacyErrorSource(exit.id.addressBytes, familyOf(packet)!);
    if (equalBytes(sourceOf(packet), legacySource)) return false;
    exit.noteError(packet, quoted);
    const flow = flowOf(quoted);
    const carrier = flow && this.flows.get(flow.name);
    return carrier === undefined || carrier === exit;
  }

  private wait(name: string, query: ExitQuery, packets: readonly Packet[]): void {
    const isNew = !this.waiting.has(name);
    if (isNew && this.waiting.size >= MAX_WAITING.flows) {
      return this.counts.noExit.add(packets.length);
    }
    const entry = this.waiting.get(name) ?? { query, packets: [] };
    const queued = packets.slice(0, MAX_WAITING.packetsEach - entry.packets.length);
    entry.packets.push(...queued.map((packet) => packet.copy()));
    this.counts.noExit.add(packets.length - queued.length);
    if (!isNew) return;

    this.waiting.set(name, entry);
    this.context.scope.spawn(async () => {
      await this.context.scope.within(this.exits.search(query));
      if (this.waiting.get(name) !== entry) return;
      this.waiting.delete(name);
      this.refuse(entry.packets);
      this.events.onNoExit(query);
    });
  }

  private onExitUsable(): void {
    this.events.onExitUsable();
    for (const [name, { query, packets }] of this.waiting) {
      if (!this.exits.best(query)) continue;
      this.waiting.delete(name);
      this.send(packets);
    }
  }

  private refuse(packets: readonly Packet[]): void {
    const [first] = packets;
    this.counts.noExit.add(packets.length);
    const error =
      this.icmpRate.take() && icmpErrorFor(first, destinationOf(first), IcmpErrors.noRoute);
    if (error) this.device.write([error]);
  }
}

function canStay(exit: Exit, query: ExitQuery, packet: Packet): boolean {
  if (exit.refusalReason(query) !== undefined) return false;
  return exit.degradedReason(query.address) === undefined || !canChangeExit(packet);
}
