/** A sliding window of counters seen, as a ring of words (RFC 6479). The forwarder has its twin. */

const WORDS = 64;
/** How far behind the newest a packet may arrive. One word of the ring is always being reused. */
export const WINDOW = (WORDS - 1) * 32;

export class ReplayWindow {
  private readonly ring = new Int32Array(WORDS);
  private newestSeen = -1;

  /** True once for each counter. Call it only for packets that have been authenticated. */
  accept(counter: number): boolean {
    const word = counter >> 5;
    if (counter > this.newestSeen) {
      const firstStale = Math.max((this.newestSeen >> 5) + 1, word - WORDS + 1);
      for (let stale = firstStale; stale <= word; stale++) this.ring[stale % WORDS] = 0;
      this.newestSeen = counter;
    } else if (this.newestSeen - counter > WINDOW) {
      return false;
    }
    const bit = 1 << (counter & 31);
    if (this.ring[word % WORDS] & bit) return false;
    this.ring[word % WORDS] |= bit;
    return true;
  }
}
