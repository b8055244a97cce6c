/** Simulated machines, and the IPv4 network between them. */
import type { Crypto, Packet } from '../../core/index.ts';
import { BufferPool } from './buffer-pool.ts';
import { VirtualClock } from './clock.ts';
import { Host } from './host.ts';
import { Nat, type NatBehaviour } from './nat.ts';
import { Random } from './random.ts';

const IP_AND_UDP_BYTES = 28;

/** Datagrams that were sent together. */
export interface Datagram {
  readonly fromIp: string;
  readonly fromPort: number;
  readonly toIp: string;
  readonly toPort: number;
  readonly packets: readonly Packet[];
}

export interface Conditions {
  readonly delayMs: number;
  /** The chance that a datagram is lost, from 0 to 1. */
  readonly loss: number;
  /** Larger IP packets vanish, with no ICMP. */
  readonly mtu?: number;
}

export class World {
  readonly clock = new VirtualClock();
  readonly random: Random;
  /** What DNS answers for each name. */
  readonly names = new Map<string, string[]>();
  conditions: Conditions = { delayMs: 10, loss: 0 };
  /** Sees every datagram that is sent, before any is lost. */
  tap?: (datagram: Datagram) => void;
  /** Overrides the conditions between some ports. */
  byPort?: (from: number, to: number) => Partial<Conditions> | undefined;
  private readonly buffers = new BufferPool();
  private readonly hosts = new Map<string, Host>();
  private readonly nats = new Map<string, Nat>();
  private readonly overrides = new Map<string, Map<string, Conditions>>();

  constructor(
    seed: number,
    readonly crypto: Crypto,
  ) {
    this.random = new Random(seed);
  }

  /** Boots a machine, in place of any other at that address. */
  addHost(ip: string, disk = new Map<string, Uint8Array>()): Host {
    const host = new Host(this, ip, {
      read: (name) => disk.get(name),
      write: (name, bytes) => disk.set(name, bytes),
    });
    this.hosts.set(ip, host);
    return host;
  }

  /** Pulls a machine's cable. */
  removeHost(host: Host): void {
    if (this.hosts.get(host.ip) === host) this.hosts.delete(host.ip);
  }

  move(host: Host, ip: string): void {
    this.removeHost(host);
    host.ip = ip;
    this.hosts.set(ip, host);
  }

  /** Puts an address behind a NAT. Later changes to `behaviour` take effect. */
  addNat(ip: string, behaviour: NatBehaviour): void {
    this.nats.set(ip, new Nat(() => this.clock.now(), behaviour));
  }

  /** Overrides the conditions in one direction between two addresses. */
  setConditions(fromIp: string, toIp: string, conditions: Partial<Conditions>): void {
    const from = this.overrides.get(fromIp) ?? new Map<string, Conditions>();
    this.overrides.set(fromIp, from.set(toIp, { ...this.conditions, ...conditions }));
  }

  transmit(
    from: Host,
    ownPort: number,
    toIp: string,
    toPort: number,
    sent: readonly Packet[],
  ): void {
    if (this.hosts.get(from.ip) !== from) return;
    const fromPort = this.nats.get(from.ip)?.outbound(ownPort, toIp, toPort) ?? ownPort;
    const usual = this.overrides.get(from.ip)?.get(toIp) ?? this.conditions;
    const special = this.byPort?.(fromPort, toPort);
    const { delayMs, loss, mtu = Infinity } = special ? { ...usual, ...special } : usual;
    this.tap?.({ fromIp: from.ip, fromPort, toIp, toPort, packets: sent });
    const packets: Packet[] = [];
    for (const packet of sent) {
      from.sentBytes += IP_AND_UDP_BYTES + packet.length;
      if (IP_AND_UDP_BYTES + packet.length > mtu) continue;
      if (loss === 0 || this.random.next() >= loss) packets.push(this.buffers.copyOf(packet));
    }
    if (packets.length === 0) return;
    const datagram = { fromIp: from.ip, fromPort, toIp, toPort, packets };
    this.clock.setTimer(delayMs, () => {
      this.deliver(datagram);
      for (const packet of packets) this.buffers.release(packet);
    });
  }

  /** Hands datagrams to their host now, whoever they claim to be from. */
  deliver(datagram: Datagram): void {
    const host = this.hosts.get(datagram.toIp);
    const nat = this.nats.get(datagram.toIp);
    if (!nat) return host?.receive(datagram);
    const toPort = nat.inbound(datagram);
    if (toPort !== undefined) host?.receive({ ...datagram, toPort });
  }
}
