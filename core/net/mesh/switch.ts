/** Forwards packets by the labels that they carry. It keeps nothing about flows or far nodes. */
import type { Counter } from '../../kernel/counters.ts';
import type { Runtime } from '../runtime.ts';
import { Kind, switchHeaderLength } from '../link/kinds.ts';
import type { Link } from '../link/link.ts';
import type { Links } from '../link/links.ts';
import type { Forwarder } from '../../platform/forwarder.ts';
import { Ecn, Packet, forEachRun, keepIf, sameField } from '../../platform/packet.ts';
import type { ReturnPath } from '../secure/frames.ts';
import { readUint, readUint32, uintBytes } from '../../util/bytes.ts';
import type { Source } from '../../util/fair-share.ts';
import { KeyedBuckets } from '../../util/token-bucket.ts';
import {
  ARRIVED,
  MALFORMED,
  advance,
  encodeHeader,
  isLooping,
  nextPort,
  returnPorts,
} from './labels.ts';

const REPORTS_PER_PATH = { perSecond: 200, burst: 400 };
/** Fair sharing tells this many hops apart, and treats the rest as one, to bound the work. */
const SOURCE_HOPS = 12;

/** A source route: the port to leave by at each node, this one first. */
export class LabelPath implements ReturnPath {
  readonly header: Uint8Array;
  private urgentPath?: LabelPath;

  constructor(
    private readonly fabric: Switch,
    readonly ports: readonly number[],
    kind: number = Kind.Switched,
  ) {
    this.header = encodeHeader(kind, ports, fabric.mark);
  }

  /** The same path, with the priority of control messages. */
  get urgent(): LabelPath {
    return (this.urgentPath ??= new LabelPath(this.fabric, this.ports, Kind.Urgent));
  }

  /** Whether the forwarder can send on its first link. */
  get isForwarded(): boolean {
    return this.fabric.links.atPort(this.ports[0])?.isForwarding === true;
  }

  get name(): string {
    return this.ports.join('.');
  }

  /** Relays write the path, so a sender can make up only the hops beyond itself. */
  get source(): Source {
    const hops = this.ports.slice(0, SOURCE_HOPS).map(String);
    return this.ports.length > SOURCE_HOPS ? [...hops, this.name] : hops;
  }

  send(packets: readonly Packet[]): void {
    for (const packet of packets) packet.bytes.set(this.header, packet.prepend(this.header.length));
    this.fabric.links.atPort(this.ports[0])?.carry(packets);
  }
}

interface SwitchEvents {
  onArrival(packets: readonly Packet[], back: LabelPath): void;
  /** The last of `ports`, followed from this node, leads nowhere. */
  onBrokenHop(ports: readonly number[]): void;
}

export class Switch {
  /** A random number by which this node recognises a packet that has looped. */
  readonly mark: number;
  private isRelaying = true;
  private readonly forwarder?: Forwarder;
  private readonly reports: KeyedBuckets;
  private readonly counts: Record<
    'forwarded' | 'malformed' | 'looping' | 'broken' | 'congested',
    Counter
  >;

  constructor(
    { platform, counters }: Runtime,
    readonly links: Links,
    private readonly events: SwitchEvents,
  ) {
    this.mark = readUint32(platform.randomBytes(4), 0);
    this.reports = new KeyedBuckets(platform, REPORTS_PER_PATH);
    this.counts = {
      forwarded: counters.get('switch.forwarded'),
      malformed: counters.get('switch.dropped_malformed'),
      looping: counters.get('switch.dropped_looping'),
      broken: counters.get('switch.dropped_no_link'),
      congested: counters.get('switch.dropped_congested'),
    };
    this.forwarder = platform.forwarder;
    this.relays = true;
  }

  get relays(): boolean {
    return this.isRelaying;
  }

  set relays(isRelaying: boolean) {
    this.isRelaying = isRelaying;
    this.forwarder?.configureSwitch(this.mark, isRelaying);
  }

  receive(from: Link, packets: readonly Packet[]): void {
    forEachRun(packets, sameHeader, (run) => {
      const port = nextPort(run[0]);
      if (port === MALFORMED) this.counts.malformed.add(run.length);
      else if (port === ARRIVED) this.arrive(from, run);
      else if (port === from.port || isLooping(run[0], this.mark)) {
        this.counts.looping.add(run.length);
      } else this.forward(from, port, run);
    });
  }

  private forward(from: Link, port: number, packets: readonly Packet[]): void {
    const to = this.relays ? this.links.atPort(port) : undefined;
    if (!to) {
      this.counts.broken.add(packets.length);
      return this.reportBroken(from, port, packets[0]);
    }
    // Where a congestion mark can go no further, a loss must say the same.
    const passed = to.carriesEcn ? packets : keepIf(packets, ({ ecn }) => ecn !== Ecn.Ce);
    for (const packet of passed) advance(packet, from.port, this.mark);
    this.counts.congested.add(packets.length - passed.length);
    this.counts.forwarded.add(passed.length);
    to.carry(passed, from.port);
  }

  private reportBroken(from: Link, port: number, packet: Packet): void {
    // A report about a report could bounce for ever.
    if (packet.at(0) === Kind.Broken) return;
    const back = new LabelPath(this, returnPorts(packet, from.port), Kind.Broken);
    if (this.reports.take(back.name)) back.send([Packet.of(uintBytes(port, 2))]);
  }

  private arrive(from: Link, packets: readonly Packet[]): void {
    const [first] = packets;
    const kind = first.at(0);
    const back = returnPorts(first, from.port);
    const length = switchHeaderLength(first);
    for (const packet of packets) packet.start += length;

    if (kind !== Kind.Broken) {
      this.events.onArrival(packets, new LabelPath(this, back));
    } else if (first.length >= 2) {
      // Relays wrote the return path, so the reporter can blame only a hop at or beyond itself.
      this.events.onBrokenHop([...back, readUint(first.bytes, first.start, 2)]);
    }
  }
}

function sameHeader(first: Packet, other: Packet): boolean {
  return sameField(first, other, 0, switchHeaderLength(first));
}
