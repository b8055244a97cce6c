/**
 * Asks the far end of a session how many packets it got. Link probes cannot expose a relay that
 * answers them and drops what it should forward; a count, sealed end to end, does.
 */
import { Timer, type Scope } from '../../kernel/scope.ts';
import { Packet } from '../../platform/packet.ts';
import type { Clock } from '../../util/clock.ts';
import { readUint32, uintBytes } from '../../util/bytes.ts';

const Type = { Query: 1, Count: 2 } as const;
const CHECK_BYTES = 9;

const CHECK_AFTER_MS = 400;
const MIN_RETRY_MS = 200;
const MAX_QUERIES = 8;
/** Fewer packets than this prove nothing. */
const MIN_SAMPLE = 4;
/** A route that delivers less than this share is dead. Congestion seldom loses so much. */
const MIN_DELIVERY = 0.1;

export interface CheckedSession {
  /** What the forwarder has sent so far, which `onSent` does not count. */
  readonly forwardedPackets: number;
  /** Sends along the route under test. */
  sendCheck(packet: Packet): void;
  onRouteDead(): void;
}

export class DeliveryCheck {
  private readonly timer: Timer;
  private sentByEngine = 0;
  /** The count just after the last query left. The forwarder may have sent some meanwhile. */
  private sentAfterQuery = 0;
  private received = 0;
  /** Both ends' packet counts at the last verdict. */
  private judged = { sent: 0, arrived: 0 };
  /** Data was sent and none has come back since, so even a small sample calls for a query. */
  private awaitsReply = false;
  /** Queries sent since the last answer. At MAX_QUERIES, the route is dead. */
  private queries = 0;
  private askedAt = 0;
  private rttMs = MIN_RETRY_MS;

  constructor(
    private readonly clock: Clock,
    scope: Scope,
    private readonly session: CheckedSession,
  ) {
    this.timer = new Timer(scope, () => this.tick());
  }

  private get sent(): number {
    return (this.sentByEngine + this.session.forwardedPackets) >>> 0;
  }

  onSent(count: number): void {
    this.sentByEngine = (this.sentByEngine + count) >>> 0;
    this.awaitsReply = true;
    this.timer.setIfIdle(CHECK_AFTER_MS);
  }

  onReceived(count: number): void {
    this.received = (this.received + count) >>> 0;
    this.awaitsReply = false;
  }

  /** A new route is not to blame for what the old one lost. */
  onNewRoute(): void {
    this.judged.sent = this.sent;
    this.queries = 0;
  }

  /** Asks now, and again until there is an answer. */
  ask(): void {
    if (this.queries++ === 0) this.askedAt = this.clock.now();
    this.timer.set(Math.max(MIN_RETRY_MS, this.rttMs));
    this.session.sendCheck(this.query());
    this.sentAfterQuery = this.sent;
  }

  query(): Packet {
    return checkPacket(Type.Query, this.sent, 0);
  }

  /** Returns the answer to send back, if the packet was a question. */
  receive(packet: Packet): Packet | undefined {
    if (packet.length < CHECK_BYTES) return undefined;
    const sent = readUint32(packet.bytes, packet.start + 1);
    if (packet.at(0) === Type.Query) return checkPacket(Type.Count, sent, this.received);
    if (packet.at(0) === Type.Count) this.judge(sent, readUint32(packet.bytes, packet.start + 5));
    return undefined;
  }

  private tick(): void {
    if (this.queries >= MAX_QUERIES) {
      this.queries = 0;
      this.session.onRouteDead();
    } else if (this.queries > 0 || this.awaitsReply || this.sent - this.judged.sent >= MIN_SAMPLE) {
      this.ask();
    }
  }

  private judge(sent: number, arrived: number): void {
    if (this.queries === 0) return;
    this.queries = 0;
    this.rttMs = this.clock.now() - this.askedAt;
    this.awaitsReply = false;
    if (this.sent === sent) this.timer.cancel();
    else this.timer.set(CHECK_AFTER_MS);

    const sample = (sent - this.judged.sent) | 0;
    // Unsigned, so that a far end which has reset its count looks healthy, not dead.
    const delivered = (arrived - this.judged.arrived) >>> 0;
    if (sample < MIN_SAMPLE && delivered === 0) return;
    this.judged = { sent: this.sentAfterQuery, arrived };
    if (delivered < sample * MIN_DELIVERY) this.session.onRouteDead();
  }
}

function checkPacket(type: number, sent: number, arrived: number): Packet {
  return Packet.of([type], uintBytes(sent, 4), uintBytes(arrived, 4));
}
