/** Tells from the traffic that crosses an exit whether anything beyond it answers. */
import { readUint32, type Clock, type Packet } from '../../../core/index.ts';
import { IpProtocol, destinationOf, familyOf, sourceOf, transportOf } from './header.ts';
import { ECHO, ICMP_OF } from './icmp.ts';
import { isTcpSyn, portAt } from './tcp-udp.ts';

/** DNS and NTP. */
const ANSWERING_UDP_PORTS = [53, 123];
const RESPONDER_SLOTS = 1024;
const MAX_UNANSWERED_HOSTS = 256;
const PROMPT_ANSWER_MS = 200;
/** After a longer pause, a request to a host is a fresh attempt. */
const MAX_RETRY_GAP_MS = 5500;
/** So many requests, unanswered for so long, make a silence worth reporting. */
const SILENCE = { requests: 3, ms: 2500 };
/** Unanswered requests are forgotten this long after the last one. */
export const SILENCE_EXPIRY_MS = 60_000;

function hashOf(address: Uint8Array, port = 0): number {
  let hash = port + 1;
  for (let i = 0; i < address.length; i += 4) {
    hash = Math.imul(hash ^ readUint32(address, i), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** Remembers, in fixed memory, the hosts and UDP services that have answered. */
export class Responders {
  private readonly slots = new Int32Array(RESPONDER_SLOTS);

  /** Records a reply. False for an ICMP error, which any router on the path may have sent. */
  noteAnswer(packet: Packet): boolean {
    const family = familyOf(packet)!;
    const { protocol, offset, fragment } = transportOf(packet);
    if (fragment === 'later') return false;
    if (protocol === ICMP_OF[family] && packet.at(offset) !== ECHO[family].reply) return false;
    const source = sourceOf(packet);
    this.add(hashOf(source));
    if (protocol === IpProtocol.Udp) this.add(hashOf(source, portAt(packet, offset)));
    return true;
  }

  /** Whether a live host would reply. UDP is often one-way, so it counts only for known services. */
  isRequest(packet: Packet): boolean {
    const { protocol, offset, fragment } = transportOf(packet);
    if (fragment) return false;
    if (protocol === IpProtocol.Tcp) return isTcpSyn(packet, offset);
    if (protocol === IpProtocol.Udp) {
      const port = portAt(packet, offset + 2);
      return ANSWERING_UDP_PORTS.includes(port) || this.has(hashOf(destinationOf(packet), port));
    }
    const family = familyOf(packet)!;
    return protocol === ICMP_OF[family] && packet.at(offset) === ECHO[family].request;
  }

  hasAnswered(address: Uint8Array): boolean {
    return this.has(hashOf(address));
  }

  private add(hash: number): void {
    this.slots[hash & (RESPONDER_SLOTS - 1)] = hash;
  }

  private has(hash: number): boolean {
    return this.slots[hash & (RESPONDER_SLOTS - 1)] === hash;
  }
}

/** The requests that went by one uplink, in one family, since the last answer from any host. */
export class UplinkMonitor {
  answeredAt = -Infinity;
  private requests = 0;
  private firstRequestAt = 0;
  private lastRequestAt = 0;
  /** Whether any of the requests went to a host that has answered before. */
  private askedResponder = false;
  /** When each unanswered host was first and last sent a request, by the hash of its address. */
  private readonly hosts = new Map<number, { firstAt: number; lastAt: number }>();

  constructor(
    protected readonly clock: Pick<Clock, 'now'>,
    private readonly responders: Responders,
  ) {}

  /** Returns a lower bound on how long this host has left requests unanswered. */
  noteRequest(destination: Uint8Array): number {
    const now = this.clock.now();
    if (now - this.lastRequestAt > SILENCE_EXPIRY_MS) this.reset();
    if (this.requests++ === 0) this.firstRequestAt = now;
    this.lastRequestAt = now;
    this.askedResponder ||= this.responders.hasAnswered(destination);
    // Most requests are answered at once, and should cost no entry.
    if (now - this.firstRequestAt < PROMPT_ANSWER_MS) return 0;
    const host = hashOf(destination);
    const asked = this.hosts.get(host);
    if (asked && now - asked.lastAt < MAX_RETRY_GAP_MS) {
      asked.lastAt = now;
      return now - asked.firstAt;
    }
    if (this.hosts.size >= MAX_UNANSWERED_HOSTS) this.hosts.clear();
    this.hosts.set(host, { firstAt: now, lastAt: now });
    return 0;
  }

  noteAnswer(): void {
    this.answeredAt = this.clock.now();
    this.reset();
  }

  get isWaiting(): boolean {
    return this.requests > 0 && this.clock.now() - this.lastRequestAt <= SILENCE_EXPIRY_MS;
  }

  /** Once an uplink has worked, hosts that never answered say nothing about it. */
  get isSilent(): boolean {
    return (
      this.isWaiting &&
      this.requests >= SILENCE.requests &&
      this.clock.now() - this.firstRequestAt >= SILENCE.ms &&
      (this.askedResponder || this.answeredAt === -Infinity)
    );
  }

  reset(): void {
    this.requests = 0;
    this.askedResponder = false;
    if (this.hosts.size > 0) this.hosts.clear();
  }
}
