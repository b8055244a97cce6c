/** Replicates stored blocks to nodes that have become their holders as others join or leave. */
import { Timer, type Contact, type Steps } from '../../core/index.ts';
import { compareDistance } from './distance.ts';
import { MAX_DATA_BYTES } from './limits.ts';
import type { LocalNode } from './local.ts';
import type { StoreEntry } from './store.ts';
import { MAX_RECORDS_IN_REQUEST, storeTopic } from './wire.ts';

const DEBOUNCE_MS = 500;
/** Only the nearest few holders of a block pass it on. */
const SENDERS = 3;
/** The pause between requests to one node, to stay within its rate limit. */
const PAUSE_MS = 400;
const SWEEP_MS = 10 * 60_000;

export class HandOver {
  private readonly timer: Timer;
  /** A queue for each receiver's address, so that a slow node delays no other. */
  private readonly outgoing = new Map<string, StoreEntry[]>();
  private isPlanning = false;

  constructor(private readonly local: LocalNode) {
    const { scope } = local.context;
    this.timer = new Timer(scope, () => scope.spawn(() => this.run()));
    local.table.changed.on(scope, () => this.schedule());
    // The periodic scan also removes expired blocks.
    scope.every(SWEEP_MS, () => this.schedule());
  }

  schedule(): void {
    if (this.local.store.bytes > 0) this.timer.setIfIdle(DEBOUNCE_MS);
  }

  /** The node has restarted, and so has lost the blocks that it held. */
  onRestarted(address: string): void {
    for (const { holders } of this.local.store.all()) holders.delete(address);
    this.schedule();
  }

  private async run(): Promise<void> {
    if (this.isPlanning) return this.schedule();
    const { store } = this.local;
    const { scope } = this.local.context;
    this.isPlanning = true;
    const due = await this.local.queue.runSteps(scope, this, this.plan());
    this.isPlanning = false;
    for (const [contact, blocks] of due) {
      const { address } = contact.id;
      const waiting = this.outgoing.get(address);
      if (waiting) {
        const kept = waiting.filter((entry) => store.has(entry));
        this.outgoing.set(address, [...new Set([...kept, ...blocks])]);
      } else {
        this.outgoing.set(address, blocks);
        scope.spawn(() => this.send(contact).finally(() => this.outgoing.delete(address)));
      }
    }
  }

  private *plan(): Steps<Map<Contact, StoreEntry[]>> {
    const { local } = this;
    const due = new Map<Contact, StoreEntry[]>();
    for (const entry of local.store.all()) {
      yield;
      const holders = local.holdersFor(entry.record);
      const nearer = holders.filter(
        ({ id }) =>
          entry.holders.has(id.address) &&
          compareDistance(entry.record.key, id, local.context.id) < 0,
      );
      const newcomers =
        nearer.length < SENDERS ? holders.filter(({ id }) => !entry.holders.has(id.address)) : [];
      entry.holders = new Set(holders.map(({ id }) => id.address));
      for (const contact of newcomers) {
        if (!due.has(contact)) due.set(contact, []);
        due.get(contact)!.push(entry);
      }
    }
    return due;
  }

  private async send(to: Contact): Promise<void> {
    const { store, context } = this.local;
    const waiting = (): StoreEntry[] => this.outgoing.get(to.id.address)!;
    while (waiting().length > 0) {
      const blocks = waiting();
      let bytes = 0;
      const overflow = blocks.findIndex(
        ({ record }, i) =>
          (bytes += record.data.length) > MAX_DATA_BYTES || i === MAX_RECORDS_IN_REQUEST,
      );
      const batch = blocks.splice(0, overflow < 0 ? blocks.length : overflow);
      const records = batch.map((entry) => ({
        ...entry.record,
        ttl: Math.max(0, store.secondsLeft(entry)),
      }));
      const taken = await this.local.tryRequest(to, storeTopic, records);
      if (taken === undefined) {
        for (const { holders } of [...batch, ...waiting()]) holders.delete(to.id.address);
        return this.local.table.onFailure(to.id);
      }
      context.counter('handed_over').add(taken);
      await context.scope.sleep(PAUSE_MS);
    }
  }
}
