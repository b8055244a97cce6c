/** Gives stored blocks to nodes that have become their holders, by joining or by another's leaving. */
import { Alarm, ignoreFailure, type Contact, type Steps } from '../../core/index.ts';
import { compareDistance } from './distance.ts';
import { MAX_DATA_BYTES, REQUEST_TIMEOUT_MS } from './limits.ts';
import type { Local } from './local.ts';
import type { Held } from './store.ts';
import { MAX_RECORDS_IN_REQUEST, storeTopic } from './wire.ts';

const SETTLE_MS = 500;
/** Only the nearest few holders of a block pass it on. */
const SENDERS = 3;
/** Between messages to one node, to stay within the rate that it takes. */
const PAUSE_MS = 400;
const SWEEP_MS = 10 * 60_000;

export class HandOver {
  private readonly alarm: Alarm;
  /** By address, so that a node that is slow to take its blocks keeps no other waiting. */
  private readonly outgoing = new Map<string, Held[]>();
  private isPlanning = false;

  constructor(private readonly local: Local) {
    const { scope } = local.context;
    this.alarm = new Alarm(scope, () => scope.spawn(() => this.run()));
    local.table.changed.on(scope, () => this.soon());
    // This also clears out what has expired.
    scope.every(SWEEP_MS, () => this.soon());
  }

  soon(): void {
    if (this.local.store.bytes > 0) this.alarm.ensure(SETTLE_MS);
  }

  /** That node has lost whatever it held. */
  onFresh(address: string): void {
    for (const { holders } of this.local.store.all()) holders.delete(address);
    this.soon();
  }

  private async run(): Promise<void> {
    if (this.isPlanning) return this.soon();
    const { store } = this.local;
    const { scope } = this.local.context;
    this.isPlanning = true;
    const due = await this.local.queue.runSteps(scope, this, this.plan());
    this.isPlanning = false;
    for (const [contact, blocks] of due) {
      const { address } = contact.id;
      const waiting = this.outgoing.get(address);
      if (waiting) {
        const kept = waiting.filter((held) => store.has(held));
        this.outgoing.set(address, [...new Set([...kept, ...blocks])]);
      } else {
        this.outgoing.set(address, blocks);
        scope.spawn(() => this.send(contact).finally(() => this.outgoing.delete(address)));
      }
    }
  }

  private *plan(): Steps<Map<Contact, Held[]>> {
    const { local } = this;
    const due = new Map<Contact, Held[]>();
    for (const held of local.store.all()) {
      yield;
      const holders = local.holdersFor(held.record);
      const nearer = holders.filter(
        ({ id }) =>
          held.holders.has(id.address) &&
          compareDistance(held.record.key, id, local.context.id) < 0,
      );
      const newcomers =
        nearer.length < SENDERS ? holders.filter(({ id }) => !held.holders.has(id.address)) : [];
      held.holders = new Set(holders.map(({ id }) => id.address));
      for (const contact of newcomers) {
        due
          .set(contact, due.get(contact) ?? [])
          .get(contact)
          ?.push(held);
      }
    }
    return due;
  }

  private async send(to: Contact): Promise<void> {
    const { store, messages, context } = this.local;
    const waiting = (): Held[] => this.outgoing.get(to.id.address)!;
    while (waiting().length > 0) {
      const blocks = waiting();
      let bytes = 0;
      const overflow = blocks.findIndex(
        ({ record }, i) =>
          (bytes += record.data.length) > MAX_DATA_BYTES || i === MAX_RECORDS_IN_REQUEST,
      );
      const batch = blocks.splice(0, overflow < 0 ? blocks.length : overflow);
      const records = batch.map((held) => ({
        ...held.record,
        ttl: Math.max(0, store.secondsLeft(held)),
      }));
      const taken = await messages
        .request(to, storeTopic, records, { timeoutMs: REQUEST_TIMEOUT_MS })
        .catch(ignoreFailure);
      if (taken === undefined) {
        for (const { holders } of [...batch, ...waiting()]) holders.delete(to.id.address);
        return this.local.table.failed(to.id);
      }
      context.counter('handed_over').add(taken);
      await context.scope.sleep(PAUSE_MS);
    }
  }
}
