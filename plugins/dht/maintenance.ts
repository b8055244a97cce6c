/** Refreshes the k-buckets: often while that finds new contacts, then ever more seldom. */
import { Timer, ignoreFailure, shuffled, type Contact } from '../../core/index.ts';
import { BUCKET_SIZE, MAX_BUCKETS } from './contact-table.ts';
import { nearest, sharedBits } from './distance.ts';
import { DHT_KEY_BYTES } from './limits.ts';
import type { LocalNode } from './local.ts';
import { lookUp } from './lookup.ts';
import { findTopic } from './wire.ts';

const WAIT_MS = { first: 2000, last: 2 * 3600_000 };
const GROWTH = { filling: 2, full: 8 };
/** Jitter, so that nodes that start together do not make their first lookups together. */
const JITTER_MS = { perNode: 5, most: 20_000 };
const SAMPLES_TRIED = 2;
const RANDOM_SEEDS = 3;

export class Maintenance {
  /** Draws random nodes from the whole network. Set only while the sampling plugin runs. */
  sample?: (count: number) => Contact[];
  private readonly timer: Timer;
  private waitMs = WAIT_MS.first;
  /** True until a first lookup has told the nearest nodes that this one holds no blocks. */
  private isFresh = true;
  private isBusy = false;

  constructor(
    private readonly local: LocalNode,
    private readonly networkSize: () => number,
  ) {
    const { scope } = local.context;
    this.timer = new Timer(scope, () => scope.spawn(() => this.run()));
    this.restart();
  }

  /** Returns to frequent refreshes, after the network has changed much. */
  restart(): void {
    this.waitMs = WAIT_MS.first;
    const jitterMs = Math.min(JITTER_MS.most, JITTER_MS.perNode * this.networkSize());
    this.timer.set(jitterMs * this.local.context.random());
  }

  /** Queries a node directly, which adds it to the k-buckets. Resolves with whether it answered. */
  async ping(contact: Contact): Promise<boolean> {
    const { local } = this;
    const request = { ...local.sender, key: local.table.ownId, width: 0 };
    const exchange = async (): Promise<Contact> => {
      const reply = await local.messages.request(contact, findTopic, request);
      return local.noteSender(contact, { contact: reply.contact, serves: true });
    };
    return (await exchange().catch(ignoreFailure)) !== undefined;
  }

  private async run(): Promise<void> {
    const { table, context, contacts } = this.local;
    if (this.isBusy) return this.timer.set(WAIT_MS.first);
    if (contacts.isLeaf()) return this.timer.set(WAIT_MS.last / 100);
    this.isBusy = true;
    const before = new Set(this.nearestContacts().map(({ id }) => id.address));
    if (!this.isFresh) await this.lookUpSelfFromRandomSeeds();
    const { answered } = await lookUp(this.local, context.scope, {
      key: table.ownId,
      width: BUCKET_SIZE,
      extras: () => ({ fresh: this.isFresh }),
    });
    this.isFresh &&= answered.length === 0;

    for (const depth of this.emptyBuckets()) {
      await lookUp(this.local, context.scope, { key: this.randomKeyAt(depth), width: 1 });
    }
    const samples = this.sample?.(BUCKET_SIZE).filter(({ id }) => table.hasRoomFor(id)) ?? [];
    await Promise.all(samples.slice(0, SAMPLES_TRIED).map((contact) => this.ping(contact)));
    this.isBusy = false;

    const isFilling = this.nearestContacts().some(({ id }) => !before.has(id.address));
    this.waitMs = Math.min(WAIT_MS.last, this.waitMs * (isFilling ? GROWTH.filling : GROWTH.full));
    this.timer.setIfIdle(this.waitMs * (0.5 + context.random()));
  }

  /**
   * Nodes that start together can form two cliques around the same keys, each unaware of the other.
   * A lookup from the nearest contacts stays in its clique; one from elsewhere may find the other.
   */
  private async lookUpSelfFromRandomSeeds(): Promise<void> {
    const { table, context, candidates } = this.local;
    const seeds = shuffled(candidates, () => context.random()).slice(0, RANDOM_SEEDS);
    await lookUp(this.local, context.scope, { key: table.ownId, width: BUCKET_SIZE, seeds });
  }

  private nearestContacts(): Contact[] {
    return nearest(this.local.table.ownId, this.local.table.good, BUCKET_SIZE);
  }

  /**
   * The lookup of this node's own ID fills the deepest buckets; others may still be empty. A lookup
   * that comes to nodes with the same gap ends there, far from its key.
   */
  private emptyBuckets(): number[] {
    const { table } = this.local;
    const farthest = this.nearestContacts().at(BUCKET_SIZE - 1);
    const filled = new Set(table.good.map(({ id }) => sharedBits(table.ownId, id)));
    const count = farthest ? Math.min(MAX_BUCKETS, sharedBits(table.ownId, farthest.id)) : 0;
    return Array.from({ length: count }, (_, depth) => depth).filter((depth) => !filled.has(depth));
  }

  private randomKeyAt(depth: number): Uint8Array {
    const key = this.local.crypto.randomBytes(DHT_KEY_BYTES);
    key.set(this.local.table.ownId.subarray(0, (depth >> 3) + 1));
    key[depth >> 3] ^= 0x80 >> (depth & 7);
    return key;
  }
}
