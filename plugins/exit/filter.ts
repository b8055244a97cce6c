/** Enforces the policy ahead of the kernel, in case the nftables table has just been flushed. */
import { equalBytes, keepIf, type Packet } from '../../core/index.ts';
import { hasPort, type PortRange } from '../common/ip/policy.ts';
import { IpProtocol, transportOf } from '../common/ip/header.ts';
import { PORTS_BYTES, portAt } from '../common/ip/tcp-udp.ts';
import type { Context } from './manifest.ts';
import { hasAllPorts, type Policy } from './policy.ts';

/** How long the list of this machine's addresses is cached. */
const OWN_ADDRESSES_MS = 1000;

/** What the policy says of one address. */
export interface Destination {
  readonly address: Uint8Array;
  readonly ports: readonly PortRange[];
  readonly isPublic: boolean;
}

export class PolicyFilter {
  private own: readonly Uint8Array[] = [];
  private ownReadAt = -Infinity;
  private last?: Destination;

  constructor(
    private readonly context: Context,
    private readonly policy: Policy,
  ) {}

  destination(address: Uint8Array): Destination {
    if (this.context.now() - this.ownReadAt > OWN_ADDRESSES_MS) this.readOwnAddresses();
    if (this.last && equalBytes(this.last.address, address)) return this.last;
    const { enforced, hostRules } = this.policy;
    const isOwn = this.own.some((own) => equalBytes(own, address));
    const rules = isOwn
      ? hostRules.filter(({ network }) => network.has(address))
      : enforced.rulesFor(address);
    return (this.last = {
      address: new Uint8Array(address),
      ports: rules.length === 1 ? rules[0].ports : rules.flatMap(({ ports }) => ports),
      isPublic: !isOwn && enforced.isPublic(address),
    });
  }

  private readOwnAddresses(): void {
    this.own = this.context
      .use('system')
      .subnets()
      .flatMap(({ address, network }) => {
        // The kernel delivers a subnet's broadcasts to this machine too.
        const hasBroadcast = network.family === 4 && network.length < 31;
        return hasBroadcast ? [address, network.lastAddress] : [address];
      });
    this.ownReadAt = this.context.now();
    this.last = undefined;
  }
}

/** Filters a run of packets to one destination by the ports that are allowed there. */
export function permitted(run: readonly Packet[], { ports }: Destination): readonly Packet[] {
  if (ports.length === 0) return [];
  if (hasAllPorts(ports)) return run;
  let allowedPort = -1;
  return keepIf(run, (packet) => {
    const { protocol, offset, fragment } = transportOf(packet);
    if (protocol === IpProtocol.Icmp || protocol === IpProtocol.Icmpv6) return true;
    if (protocol !== IpProtocol.Tcp && protocol !== IpProtocol.Udp) return false;
    // A later fragment is useless without the first, which has the port and is checked.
    if (fragment === 'later') return true;
    if (packet.length < offset + PORTS_BYTES) return false;
    const port = portAt(packet, offset + 2);
    if (port !== allowedPort && !hasPort(ports, port)) return false;
    allowedPort = port;
    return true;
  });
}
