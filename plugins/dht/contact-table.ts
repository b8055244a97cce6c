/** Kademlia's k-buckets, of nodes that this one has exchanged messages with. */
import { Emitter, type Clock, type Contact, type NodeId } from '../../core/index.ts';
import { kademliaIdOf, sharedBits } from './distance.ts';

export const BUCKET_SIZE = 8;
/** Filling a deeper bucket would take more key generation than an attacker can afford. */
export const MAX_BUCKETS = 48;
const MAX_FAILURES = 3;
/** A contact that failed is not queried for this long, doubling with each failure. */
const BACKOFF_MS = 15_000;
const SCORE_HALF_LIFE_MS = 30 * 60_000;
const RESPONSE = { assumedMs: 300, weight: 1 / 16 };
const HEDGE = { times: 2.5, leastMs: 200, mostMs: 2000 };

interface Entry {
  contact: Contact;
  /** As cjdns' "reach": grows with the progress and speed of its replies, and decays with time. */
  score: number;
  scoredAt: number;
  failures: number;
  failedAt: number;
}

export class ContactTable {
  /** Emitted when the set of good contacts may have changed. */
  readonly changed = new Emitter<[]>();
  readonly ownId: Uint8Array;
  private readonly entries = new Map<string, Entry>();
  private meanResponseMs = RESPONSE.assumedMs;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly self: NodeId,
  ) {
    this.ownId = kademliaIdOf(self.addressBytes);
  }

  /** The contacts that answered their last query. Only these are given to other nodes. */
  get good(): Contact[] {
    return [...this.entries.values()]
      .filter(({ failures }) => failures === 0)
      .map(({ contact }) => contact);
  }

  /** The good contacts, and the failed ones whose backoff has ended. */
  get usable(): Contact[] {
    return [...this.entries.values()]
      .map(({ contact }) => contact)
      .filter(({ id }) => !this.isBackingOff(id));
  }

  /** A query that takes longer than this is hedged: another node is queried in parallel. */
  get hedgeAfterMs(): number {
    return Math.min(HEDGE.mostMs, Math.max(HEDGE.leastMs, HEDGE.times * this.meanResponseMs));
  }

  isBackingOff({ address }: NodeId): boolean {
    const entry = this.entries.get(address);
    return (
      !!entry &&
      entry.failures > 0 &&
      this.clock.now() - entry.failedAt < BACKOFF_MS * 2 ** (entry.failures - 1)
    );
  }

  scoreOf({ address }: NodeId): number {
    const entry = this.entries.get(address);
    return entry
      ? entry.score / 2 ** ((this.clock.now() - entry.scoredAt) / SCORE_HALF_LIFE_MS)
      : 0;
  }

  hasRoomFor(id: NodeId): boolean {
    return !this.entries.has(id.address) && this.bucketOf(id).length < BUCKET_SIZE;
  }

  /** Call when the contact itself sends a message. In a full bucket, it replaces a failed one. */
  onSeen(contact: Contact): void {
    const { address } = contact.id;
    const known = this.entries.get(address);
    if (known) {
      const hadFailed = known.failures > 0;
      Object.assign(known, { contact, failures: 0 });
      if (hadFailed) this.changed.emit();
      return;
    }
    if (address === this.self.address) return;
    const bucket = this.bucketOf(contact.id);
    if (bucket.length >= BUCKET_SIZE) {
      const failed = bucket.find(({ failures }) => failures > 0);
      if (!failed) return;
      this.entries.delete(failed.contact.id.address);
    }
    this.entries.set(address, { contact, score: 0, scoredAt: 0, failures: 0, failedAt: 0 });
    this.changed.emit();
  }

  /** `progress` is how many bits nearer the target the node's reply led. */
  onResponse(id: NodeId, responseMs: number, progress: number): void {
    const entry = this.entries.get(id.address);
    const speed = (2 * this.meanResponseMs) / (this.meanResponseMs + responseMs + 1);
    this.meanResponseMs += (responseMs - this.meanResponseMs) * RESPONSE.weight;
    if (!entry) return;
    entry.score = this.scoreOf(id) + progress * speed;
    entry.scoredAt = this.clock.now();
  }

  onFailure(id: NodeId): void {
    const entry = this.entries.get(id.address);
    if (!entry || this.isBackingOff(id)) return;
    entry.score /= 2;
    entry.failedAt = this.clock.now();
    if (++entry.failures >= MAX_FAILURES) this.entries.delete(id.address);
    this.changed.emit();
  }

  private bucketOf(id: NodeId): Entry[] {
    const depthOf = (other: NodeId): number =>
      Math.min(MAX_BUCKETS - 1, sharedBits(this.ownId, other));
    const depth = depthOf(id);
    return [...this.entries.values()].filter(({ contact }) => depthOf(contact.id) === depth);
  }
}
