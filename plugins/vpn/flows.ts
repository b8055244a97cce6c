/** Which exit each connection uses, so that it keeps its outside address. */
import {
  IpProtocol,
  NO_PORT,
  destinationOf,
  mapKey,
  sameField,
  sourceOf,
  transportOf,
  type Packet,
} from '../../core/index.ts';
import type { Exit } from './exit.ts';

/** In each of two generations. */
const MAX_FLOWS = 8192;
const PORTS_BYTES = 4;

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
    name: `${protocol} ${mapKey(sourceOf(packet))}${mapKey(destinationOf(packet))}${mapKey(ports)}`,
    port: ports.length === PORTS_BYTES ? (ports[2] << 8) | ports[3] : NO_PORT,
  };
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

/** When it is full, it forgets the flows that were silent while the others filled it. */
export class Flows {
  private young = new Map<string, Exit>();
  private old = new Map<string, Exit>();

  get(name: string): Exit | undefined {
    const exit = this.young.get(name);
    if (exit) return exit;
    const aged = this.old.get(name);
    if (aged) this.set(name, aged);
    return aged;
  }

  set(name: string, exit: Exit): void {
    if (this.young.size >= MAX_FLOWS) {
      [this.old, this.young] = [this.young, new Map<string, Exit>()];
    }
    this.young.set(name, exit);
  }
}
