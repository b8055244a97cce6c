/** Holds packets to the policy before the kernel does, in case its table has just been flushed. */
import { equalBytes, keepIf, type Packet } from '../../core/index.ts';
import { hasPort, type PortRange } from '../common/ip/policy.ts';
import { IpProtocol, transportOf } from '../common/ip/header.ts';
import { portAt } from '../common/ip/exits.ts';
import type { Context } from './manifest.ts';
import { hasAllPorts, type Policy } from './policy.ts';

const PORTS_BYTES = 4;
/** This machine's addresses are read again when they are older. */
const OWN_ADDRESSES_MS = 1000;

/** What the policy says of one address. */
export interface Destination {
  readonly address: Uint8Array;
  readonly ports: readonly PortRange[];
  readonly isBeyondUplink: boolean;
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
      isBeyondUplink: !isOwn && enforced.isPublic(address),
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

/** Those of a run to one destination that may go there. */
export function permitted(run: readonly Packet[], { ports }: Destination): readonly Packet[] {
  if (ports.length === 0) return [];
  if (hasAllPorts(ports)) return run;
  let allowedPort = -1;
  return keepIf(run, (packet) => {
    const { protocol, offset, fragment } = transportOf(packet);
    if (protocol === IpProtocol.Icmp || protocol === IpProtocol.Icmpv6) return true;
    if (protocol !== IpProtocol.Tcp && protocol !== IpProtocol.Udp) return false;
    // It is of no use without the first fragment, which has the port.
    if (fragment === 'later') return true;
    if (packet.length < offset + PORTS_BYTES) return false;
    const port = portAt(packet, offset + 2);
    if (port !== allowedPort && !hasPort(ports, port)) return false;
    allowedPort = port;
    return true;
  });
}
