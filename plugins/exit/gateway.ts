/** Carries clients' packets between the mesh and the device. */
import {
  Protocol,
  HashedBuckets,
  anyHas,
  type Capabilities,
  type Counter,
  type FlowCache,
  type FlowRule,
  type Packet,
  type Remote,
  type TunDevice,
} from '../../core/index.ts';
import { ICMP_ERROR_RATE, IcmpErrors, icmpErrorFor, type IcmpError } from '../common/ip/icmp.ts';
import { destinationOf, familyOf, sourceOf } from '../common/ip/header.ts';
import { legacyErrorSource } from '../common/ip/exit-protocol.ts';
import { forEachIpRun, openIpDevice } from '../common/ip/device.ts';
import type { Client, Clients } from './clients.ts';
import { PolicyFilter, permitted } from './filter.ts';
import type { Context } from './manifest.ts';
import type { Policy } from './policy.ts';
import type { Uplinks } from './uplinks.ts';

export class Gateway {
  readonly device: TunDevice;
  private readonly mesh: Capabilities['mesh'];
  private readonly flows?: FlowCache;
  private readonly filter: PolicyFilter;
  private readonly icmpRate: HashedBuckets;
  private readonly refused: Counter;
  private readonly overRate: Counter;

  constructor(
    private readonly context: Context,
    policy: Policy,
    private readonly clients: Clients,
    private readonly uplinks: Uplinks,
  ) {
    this.mesh = context.use('mesh');
    this.filter = new PolicyFilter(context, policy);
    this.icmpRate = new HashedBuckets(context, ICMP_ERROR_RATE, context.random() * 2 ** 31);
    this.refused = context.counter('dropped_not_allowed');
    this.overRate = context.counter('dropped_over_rate');
    this.device = openIpDevice(context, context.options.device, (run) => this.toClient(run));
    // A rate limit has to see every packet.
    if (context.options.rate_limit === 0) {
      this.flows = this.mesh.cacheFlows(this.device, {
        outboundProtocol: Protocol.FromExit,
        inboundProtocol: Protocol.ToExit,
        isByPorts: true,
      });
    }
    clients.evicted.on(context.scope, () => this.flows?.revalidate());
    this.mesh.handle(Protocol.ToExit, {
      onPackets: (packets, from) => {
        const client = clients.admit(from.id);
        if (typeof client === 'string') return this.refused.add(packets.length);
        forEachIpRun(packets, (run) => this.fromClient(client, from, run));
      },
    });
  }

  private fromClient(client: Client, remote: Remote, run: readonly Packet[]): void {
    if (!anyHas(client.networks, sourceOf(run[0]))) return this.refused.add(run.length);
    const destination = this.filter.destination(destinationOf(run[0]));
    const allowed = permitted(run, destination);
    if (allowed.length < run.length) {
      this.refused.add(run.length - allowed.length);
      const offender = run.find((packet, i) => packet !== allowed[i])!;
      this.sendError(client, offender, destination.address, IcmpErrors.forbidden);
    }

    const passed = client.outbound.pass(allowed);
    this.overRate.add(allowed.length - passed.length);
    if (passed.length === 0) return;
    // The packet is forwarded even after an error: a reply would show that the uplink is back.
    if (destination.isPublic && this.uplinks.noteOutbound(passed[0], destination.address)) {
      const from = legacyErrorSource(this.context.id.addressBytes, familyOf(passed[0])!);
      this.sendError(client, passed[0], from, IcmpErrors.noRoute);
    } else {
      this.flows?.addInbound(passed[0], remote, this.ruleFrom(client));
    }
    this.device.write(passed);
  }

  private toClient(run: readonly Packet[]): void {
    this.uplinks.noteInbound(run[0]);
    const client = this.clients.ownerOf(destinationOf(run[0]));
    if (!client) return;
    const passed = client.inbound.pass(run);
    this.overRate.add(run.length - passed.length);
    if (passed.length === 0) return;
    this.flows?.addOutbound(passed[0], client.address, this.ruleTo(client));
    this.mesh.send(client.address, Protocol.FromExit, passed);
  }

  private ruleFrom(client: Client): FlowRule {
    const { filter } = this;
    return {
      isAllowed: (sample) =>
        this.clients.has(client) &&
        permitted([sample], filter.destination(destinationOf(sample))).length > 0,
      onForwarded: (sample, _packets, bytes) => {
        client.lastSeenAt = this.context.now();
        client.outbound.bytes += bytes;
        const { isPublic, address } = filter.destination(destinationOf(sample));
        // A client that is due an error gets it for its next packet, which then comes here.
        return !(isPublic && this.uplinks.noteOutbound(sample, address));
      },
    };
  }

  private ruleTo(client: Client): FlowRule {
    return {
      isAllowed: () => this.clients.has(client),
      onForwarded: (sample, _packets, bytes) => {
        client.inbound.bytes += bytes;
        this.uplinks.noteInbound(sample);
      },
    };
  }

  private sendError(client: Client, offender: Packet, from: Uint8Array, error: IcmpError): void {
    if (!this.icmpRate.take(client.address)) return;
    const packet = icmpErrorFor(offender, from, error);
    if (packet) this.mesh.send(client.address, Protocol.FromExit, [packet]);
  }
}
