/** Holds packets while their route is found and their session opened. */
import type { Counter } from '../../kernel/counters.ts';
import type { Runtime } from '../runtime.ts';
import { Timer } from '../../kernel/scope.ts';
import type { Packet } from '../../platform/packet.ts';
import { LruMap } from '../../util/lru-map.ts';

const MAX_DESTINATIONS = 512;
const MAX_PACKETS_PER_DESTINATION = 64;
const MAX_BYTES = 512 * 1024;
/** As long as IPv6 neighbour discovery holds a packet. */
const WAIT_MS = 3000;
const RETRY_MS = 250;

export interface Waiting {
  readonly address: string;
  readonly since: number;
  readonly packets: { protocol: number; packet: Packet }[];
}

export interface Dispatcher {
  /** Sends the packets and returns true, or advances the route lookup or the handshake. */
  dispatch(waiting: Waiting): boolean;
  /** Whether the packets must never be sent, so that waiting is of no use. */
  isRefused(waiting: Waiting): boolean;
  giveUp(waiting: Waiting): void;
}

export class HoldQueue {
  /** When full, drops the destination that has waited longest: it is least likely to be routed. */
  private readonly queues = new LruMap<string, Waiting>(MAX_DESTINATIONS, (oldest) => {
    this.overflow.add(oldest.packets.length);
    this.release(oldest);
  });
  private readonly timer: Timer;
  private readonly overflow: Counter;
  private bytes = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly dispatcher: Dispatcher,
  ) {
    this.timer = new Timer(runtime.scope, () => this.retryAll());
    this.overflow = runtime.counters.get('mesh.dropped_queue_full');
  }

  has(address: string): boolean {
    return this.queues.has(address);
  }

  add(address: string, protocol: number, packets: readonly Packet[]): void {
    let waiting = this.queues.get(address);
    if (!waiting) {
      waiting = { address, since: this.runtime.platform.now(), packets: [] };
      this.queues.set(address, waiting);
    }
    for (const original of packets) {
      if (waiting.packets.length >= MAX_PACKETS_PER_DESTINATION || !this.makeRoomFor(waiting)) {
        this.overflow.add();
        continue;
      }
      const packet = original.copy();
      this.bytes += packet.bytes.length;
      waiting.packets.push({ protocol, packet });
    }
    this.timer.setIfIdle(RETRY_MS);
    this.retry(address);
  }

  retry(address: string): void {
    const waiting = this.queues.get(address);
    if (!waiting || this.dispatcher.isRefused(waiting)) return;
    if (this.dispatcher.dispatch(waiting)) this.remove(waiting);
  }

  /** Retries one queue or all, but not from within the caller. */
  wake(address?: string): void {
    if (address === undefined && this.queues.size > 0) this.timer.set(0);
    if (address !== undefined && this.has(address)) {
      this.runtime.scope.after(0, () => this.retry(address));
    }
  }

  /** Drops from the longest queue, or from the oldest of those that are equally long. */
  private makeRoomFor(waiting: Waiting): boolean {
    while (this.bytes >= MAX_BYTES) {
      let longest: Waiting | undefined;
      for (const queue of this.queues.values()) {
        if (queue.packets.length > (longest?.packets.length ?? 0)) longest = queue;
      }
      if (!longest || longest.packets.length <= waiting.packets.length) return false;
      this.bytes -= longest.packets.pop()!.packet.bytes.length;
      this.overflow.add();
      if (longest.packets.length === 0) this.remove(longest);
    }
    return true;
  }

  private retryAll(): void {
    const now = this.runtime.platform.now();
    for (const waiting of [...this.queues.values()]) {
      if (now - waiting.since < WAIT_MS && !this.dispatcher.isRefused(waiting)) {
        this.retry(waiting.address);
      } else {
        this.remove(waiting);
        this.dispatcher.giveUp(waiting);
      }
    }
    if (this.queues.size > 0) this.timer.setIfIdle(RETRY_MS);
  }

  private remove(waiting: Waiting): void {
    if (this.queues.delete(waiting.address)) this.release(waiting);
  }

  private release({ packets }: Waiting): void {
    for (const { packet } of packets) this.bytes -= packet.bytes.length;
  }
}
