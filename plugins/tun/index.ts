import {
  ADDRESS_BYTES,
  ADDRESS_PREFIX,
  Protocol,
  TokenBucket,
  definePlugin,
  forEachRun,
  formatAddress,
  keepIf,
  readUint32,
  type Capabilities,
  type FlowCache,
  type FlowRule,
  type Packet,
  type PluginContext,
  type Remote,
  type TunDevice,
} from '../../core/index.ts';
import {
  ECHO,
  ICMP_ERROR_RATE,
  IcmpErrors,
  icmpErrorFor,
  type IcmpError,
} from '../common/ip/icmp.ts';
import {
  IpProtocol,
  LAYOUT,
  destinationOf,
  familyOf,
  sameAddresses,
  transportOf,
} from '../common/ip/header.ts';
import { isTcpSyn } from '../common/ip/tcp-udp.ts';
import { manifest } from './manifest.ts';
import { MESH_PREFIX_LENGTH, guardMeshTraffic, routeMeshTraffic } from './routes.ts';

const SOURCE = LAYOUT[6].source;
const DESTINATION = SOURCE + ADDRESS_BYTES;
const CACHED_ADDRESSES = 256;
const MULTICAST_PREFIX = 0xff;

class MeshInterface {
  readonly device: TunDevice;
  private isFiltered = false;
  private readonly flows?: FlowCache;
  private readonly rules: Record<'outbound' | 'inbound', FlowRule>;
  private readonly mesh: Capabilities['mesh'];
  private readonly own: Uint8Array;
  private readonly mtu: number;
  private readonly icmpRate: TokenBucket;
  private readonly addressCache = new Map<number, { bytes: Uint8Array; text: string }>();
  private readonly counts;

  constructor(private readonly context: PluginContext<typeof manifest>) {
    const { device, mtu, offload } = context.options;
    const dropped = context.counter('dropped');
    this.mesh = context.use('mesh');
    this.own = context.id.addressBytes;
    this.mtu = mtu;
    this.icmpRate = new TokenBucket(context, ICMP_ERROR_RATE);
    this.counts = {
      sent: context.counter('sent'),
      received: context.counter('received'),
      spoofed: context.counter('dropped_spoofed'),
      tooBig: context.counter('dropped_too_big'),
      closed: context.counter('dropped_closed'),
      foreign: context.counter('dropped_not_mesh'),
    };
    this.device = context.use('network').openTun({
      name: device,
      mtu,
      offload,
      address: this.own,
      prefixLength: MESH_PREFIX_LENGTH,
      onPackets: (packets) => forEachRun(packets, sameAddresses, (run) => this.send(run)),
      onDrop: (count) => dropped.add(count),
      onError: context.scope.fail,
    });
    this.flows = this.mesh.cacheFlows(this.device, {
      outboundProtocol: Protocol.Ipv6,
      inboundProtocol: Protocol.Ipv6,
      isByPorts: false,
    });
    this.rules = {
      outbound: {
        isAllowed: () => true,
        onForwarded: (_sample, packets) => this.counts.sent.add(packets),
      },
      inbound: {
        isAllowed: () => !this.isClosed,
        onForwarded: (_sample, packets) => this.counts.received.add(packets),
      },
    };
    this.mesh.handle(Protocol.Ipv6, {
      onPackets: (packets, from) =>
        forEachRun(packets, sameAddresses, (run) => this.receive(run, from)),
      onUnreachable: (_address, packet) => this.sendIcmpError(packet, IcmpErrors.noHost),
    });
  }

  /** The firewall is enabled but not running, so no inbound connection may be opened. */
  get isClosed(): boolean {
    return !this.isFiltered && this.context.isEnabled('firewall');
  }

  setFiltered(isFiltered: boolean): void {
    this.isFiltered = isFiltered;
    this.flows?.revalidate();
  }

  /** `packets` share their source and destination. */
  private send(packets: readonly Packet[]): void {
    const [first] = packets;
    if (familyOf(first) !== 6 || first.at(DESTINATION) === MULTICAST_PREFIX) {
      return this.counts.foreign.add(packets.length);
    }
    if (!hasAddress(first, SOURCE, this.own)) return this.counts.spoofed.add(packets.length);
    if (first.at(DESTINATION) !== ADDRESS_PREFIX) {
      this.counts.foreign.add(packets.length);
      return this.sendIcmpError(first, IcmpErrors.noRoute);
    }
    const destination = this.addressOf(first);
    const fitting = keepIf(packets, (packet) => this.fits(packet));
    this.counts.sent.add(fitting.length);
    if (fitting.length === 0) return;
    this.flows?.addOutbound(first, destination, this.rules.outbound);
    this.mesh.send(destination, Protocol.Ipv6, fitting);
  }

  /** The session authenticates the sender, and the packets' source address must match it. */
  private receive(packets: readonly Packet[], from: Remote): void {
    const [first] = packets;
    const isGenuine =
      familyOf(first) === 6 &&
      hasAddress(first, SOURCE, from.id.addressBytes) &&
      hasAddress(first, DESTINATION, this.own);
    if (!isGenuine) return this.counts.spoofed.add(packets.length);
    const admitted = this.isClosed ? packets.filter(isSafeUnfiltered) : packets;
    this.counts.closed.add(packets.length - admitted.length);
    this.counts.received.add(admitted.length);
    if (!this.isClosed) this.flows?.addInbound(first, from, this.rules.inbound);
    this.device.write(admitted);
  }

  private fits(packet: Packet): boolean {
    if (packet.length <= this.mtu) return true;
    this.counts.tooBig.add();
    this.sendIcmpError(packet, { ...IcmpErrors.tooBig, parameter: this.mtu });
    return false;
  }

  private sendIcmpError(offender: Packet, error: IcmpError): void {
    const packet = this.icmpRate.take() && icmpErrorFor(offender, this.own, error);
    if (packet) this.device.write([packet]);
  }

  /** Formats the destination through a cache, since formatting is too slow for every batch. */
  private addressOf(packet: Packet): string {
    const slot = readUint32(packet.bytes, packet.start + DESTINATION + 12) % CACHED_ADDRESSES;
    let name = this.addressCache.get(slot);
    if (!name || !hasAddress(packet, DESTINATION, name.bytes)) {
      const bytes = new Uint8Array(destinationOf(packet));
      name = { bytes, text: formatAddress(bytes) };
      this.addressCache.set(slot, name);
    }
    return name.text;
  }
}

function hasAddress(packet: Packet, offset: number, address: Uint8Array): boolean {
  const start = packet.start + offset;
  for (let i = 0; i < ADDRESS_BYTES; i++) {
    if (packet.bytes[start + i] !== address[i]) return false;
  }
  return true;
}

/** Passes pings, ICMP errors and TCP other than a SYN. Only a firewall can recognize a UDP reply. */
function isSafeUnfiltered(packet: Packet): boolean {
  const { protocol, offset, fragment } = transportOf(packet);
  if (fragment) return false;
  if (protocol === IpProtocol.Icmpv6) return packet.at(offset) <= ECHO[6].reply;
  return protocol === IpProtocol.Tcp && !isTcpSyn(packet, offset);
}

function start(context: PluginContext<typeof manifest>): void {
  const own = new MeshInterface(context);
  routeMeshTraffic(context);
  const { name, features } = own.device;
  context.provide('tun', (user) => ({
    device: name,
    declareFiltered() {
      own.setFiltered(true);
      user.defer(() => own.setFiltered(false));
    },
  }));
  context.describe(() => {
    const closed = own.isClosed ? '; closed until the firewall runs' : '';
    return `${name}, MTU ${context.options.mtu} (${features.join(', ') || 'plain'})${closed}`;
  });
}

export const tun = definePlugin(manifest, start, guardMeshTraffic);
