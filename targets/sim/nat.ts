/** A simulated NAT in front of one host. It keeps the host's address, and lets in only answers. */
import type { Datagram } from './world.ts';

const FIRST_CHANGED_PORT = 20_000;

export interface NatBehaviour {
  /** A mapping is forgotten after so long with no packet going out. */
  timeoutMs: number;
  /** Whether each new mapping gets another outside port. */
  changesPort?: boolean;
}

interface Mapping {
  readonly insidePort: number;
  readonly outsidePort: number;
  usedAt: number;
}

export class Nat {
  /** The mappings for each remote address and port. */
  private readonly mappings = new Map<string, Mapping[]>();
  private nextPort = FIRST_CHANGED_PORT;

  constructor(
    private readonly now: () => number,
    readonly behaviour: NatBehaviour,
  ) {}

  /** Returns the port that a datagram leaves from. */
  outbound(insidePort: number, toIp: string, toPort: number): number {
    const live = this.liveMappings(toIp, toPort);
    let mapping = live.find((one) => one.insidePort === insidePort);
    if (!mapping) {
      const outsidePort = this.behaviour.changesPort ? this.nextPort++ : insidePort;
      mapping = { insidePort, outsidePort, usedAt: 0 };
      live.push(mapping);
    }
    mapping.usedAt = this.now();
    return mapping.outsidePort;
  }

  /** Returns the port that a datagram is for, unless it is dropped. */
  inbound({ fromIp, fromPort, toPort }: Datagram): number | undefined {
    const live = this.liveMappings(fromIp, fromPort);
    return live.find(({ outsidePort }) => outsidePort === toPort)?.insidePort;
  }

  private liveMappings(ip: string, port: number): Mapping[] {
    const key = `${ip}:${port}`;
    const oldest = this.now() - this.behaviour.timeoutMs;
    const live = (this.mappings.get(key) ?? []).filter(({ usedAt }) => usedAt > oldest);
    this.mappings.set(key, live);
    return live;
  }
}
