/** What this node's own traffic shows of the hosts beyond one exit. No other client has a say. */
import { mapKey } from '../../core/index.ts';
import { SILENCE_EXPIRY_MS, UplinkMonitor } from '../common/ip/uplink-monitor.ts';

/** One host may block one exit. If this many hosts miss and none replies, the exit is at fault. */
const MISSES_OF_DEAD_UPLINK = 2;

export class Reachability extends UplinkMonitor {
  /** When a request was last copied to it, to see whether it works again. */
  retriedAt = -Infinity;
  /** Hosts that answered through another exit, while none answered through this one. */
  private readonly missed = new Set<string>();
  private missedAt = -Infinity;

  noteMiss(host: Uint8Array): void {
    if (!this.hasMisses) this.missed.clear();
    if (this.missed.size < MISSES_OF_DEAD_UPLINK) this.missed.add(mapKey(host));
    this.missedAt = this.clock.now();
  }

  override reset(): void {
    super.reset();
    if (this.missed.size > 0) this.missed.clear();
  }

  failsFor(host: Uint8Array): boolean {
    if (!this.hasMisses) return false;
    return this.missed.size >= MISSES_OF_DEAD_UPLINK || this.missed.has(mapKey(host));
  }

  get seemsDead(): boolean {
    return this.hasMisses || this.isSilent;
  }

  private get hasMisses(): boolean {
    return this.missed.size > 0 && this.clock.now() - this.missedAt < SILENCE_EXPIRY_MS;
  }
}
