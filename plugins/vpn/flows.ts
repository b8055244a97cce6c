/** Which exit each connection uses, so that it keeps its outside address. */
import { Packet, mapKey, sameField } from '../../core/index.ts';
import { ECHO, ICMP_HEADER_BYTES, ICMP_OF } from '../common/ip/icmp.ts';
import { IpProtocol, destinationOf, familyOf, sourceOf, transportOf } from '../common/ip/header.ts';
import { PORTS_BYTES, isTcpSyn } from '../common/ip/tcp-udp.ts';
import { NO_PORT } from '../common/ip/exit-protocol.ts';
import type { Exit } from './exit.ts';

/** In each of two generations. */
const MAX_FLOWS = 8192;

export interface Flow {
  readonly name: string;
  readonly port: number;
}

/** Undefined for a later fragment, which has no ports. All pings to one host are one flow. */
export function flowOf(packet: Packet): Flow | undefined {
  const { protocol, offset, fragment } = transportOf(packet);
  if (fragment === 'later') return undefined;
  const hasPorts = protocol === IpProtocol.Tcp || protocol === IpProtocol.Udp;
  const ports = packet.view(offset).subarray(0, hasPorts ? PORTS_BYTES : 0);
  return {
    name: nameOf(protocol, sourceOf(packet), destinationOf(packet), ports),
    port: ports.length === PORTS_BYTES ? (ports[2] << 8) | ports[3] : NO_PORT,
  };
}

/** The name of the flow that a packet from an exit answers. */
export function flowAnsweredBy(packet: Packet): string {
  const { protocol, offset } = transportOf(packet);
  const hasPorts = protocol === IpProtocol.Tcp || protocol === IpProtocol.Udp;
  const swapped = (hasPorts ? [2, 3, 0, 1] : []).map((i) => packet.at(offset + i));
  return nameOf(protocol, destinationOf(packet), sourceOf(packet), Uint8Array.from(swapped));
}

/** The start of the packet that an ICMP error is about. Undefined for any other packet. */
export function quotedIn(packet: Packet): Packet | undefined {
  const family = familyOf(packet)!;
  const { protocol, offset, fragment } = transportOf(packet);
  if (protocol !== ICMP_OF[family] || fragment === 'later') return undefined;
  const type = packet.at(offset);
  if (type === ECHO[family].reply || type === ECHO[family].request) return undefined;
  const quoted = new Packet(packet.bytes, packet.start + offset + ICMP_HEADER_BYTES, packet.end);
  return familyOf(quoted) === family ? quoted : undefined;
}

/** A TCP connection that is open cannot outlive a change of its outside address. */
export function canChangeExit(packet: Packet): boolean {
  const { protocol, offset } = transportOf(packet);
  return protocol !== IpProtocol.Tcp || isTcpSyn(packet, offset);
}

function nameOf(protocol: number, from: Uint8Array, to: Uint8Array, ports: Uint8Array): string {
  return `${protocol} ${mapKey(from)}${mapKey(to)}${mapKey(ports)}`;
}

/** For packets that share their addresses. */
export function sameFlow(first: Packet, other: Packet): boolean {
  const [a, b] = [transportOf(first), transportOf(other)];
  if (b.fragment === 'later') return true;
  return (
    a.protocol === b.protocol &&
    a.offset === b.offset &&
    sameField(first, other, a.offset, PORTS_BYTES)
  );
}

/** Approximates LRU with two generations, so that a lookup for each packet reorders nothing. */
export class Flows {
  private young = new Map<string, Exit>();
  private old = new Map<string, Exit>();

  /** `onMoved` is called when a flow has changed its exit. */
  constructor(private readonly onMoved: () => void) {}

  get(name: string): Exit | undefined {
    const exit = this.young.get(name);
    if (exit) return exit;
    const aged = this.old.get(name);
    if (aged) this.set(name, aged);
    return aged;
  }

  set(name: string, exit: Exit): void {
    const before = this.young.get(name) ?? this.old.get(name);
    if (this.young.size >= MAX_FLOWS) {
      [this.old, this.young] = [this.young, new Map<string, Exit>()];
    }
    this.young.set(name, exit);
    if (before && before !== exit) this.onMoved();
  }
}
