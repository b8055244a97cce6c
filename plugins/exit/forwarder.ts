/** Carries clients' packets between the mesh and the device. */
import {
  Protocol,
  HashedBuckets,
  anyHas,
  type Capabilities,
  type Counter,
  type Packet,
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

export class Forwarder {
  readonly device: TunDevice;
  private readonly mesh: Capabilities['mesh'];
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
    this.mesh.handle(Protocol.ToExit, {
      onPackets: (packets, from) => {
        const client = clients.admit(from.id);
        if (typeof client === 'string') return this.refused.add(packets.length);
        forEachIpRun(packets, (run) => this.fromClient(client, run));
      },
    });
  }

  private fromClient(client: Client, run: readonly Packet[]): void {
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
    }
    this.device.write(passed);
  }

  private toClient(run: readonly Packet[]): void {
    this.uplinks.noteInbound(run[0]);
    const client = this.clients.ownerOf(destinationOf(run[0]));
    if (!client) return;
    const passed = client.inbound.pass(run);
    this.overRate.add(run.length - passed.length);
    if (passed.length > 0) this.mesh.send(client.address, Protocol.FromExit, passed);
  }

  private sendError(client: Client, offender: Packet, from: Uint8Array, error: IcmpError): void {
    if (!this.icmpRate.take(client.address)) return;
    const packet = icmpErrorFor(offender, from, error);
    if (packet) this.mesh.send(client.address, Protocol.FromExit, [packet]);
  }
}
