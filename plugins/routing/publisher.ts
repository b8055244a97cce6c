/** Stores this node's locator with its locator holders, and again whenever either changes. */
import { Timer, Backoff, ignoreFailure } from '../../core/index.ts';
import { LOCATOR_LIFETIME_MS, PURPOSE } from './locators.ts';
import type { Rib } from './rib.ts';
import { PathTreeWriter } from './path-tree.ts';
import { LOCATOR_RECORDS, storeTopic } from './wire.ts';

/** Publishing is debounced, since landmarks change quickly while a network starts or heals. */
const DEBOUNCE_MS = 400;
const RETRY_MS = { first: 500, last: 60_000, growth: 2 };
const REFRESH_MS = LOCATOR_LIFETIME_MS / 3;

export class LocatorPublisher {
  /** By holder's address: a fingerprint of the locator that it last acknowledged. */
  private sent = new Map<string, string>();
  private readonly inFlight = new Set<string>();
  private readonly timer: Timer;
  private readonly retries = new Backoff(RETRY_MS);

  constructor(private readonly rib: Rib) {
    const { context } = rib;
    this.timer = new Timer(context.scope, () => this.publish());
    rib.rebuilt.on(context.scope, () => this.timer.setIfIdle(DEBOUNCE_MS));
    context.scope.every(REFRESH_MS * (0.8 + context.random() / 5), () => {
      this.sent.clear();
      this.publish();
    });
  }

  private publish(): void {
    const { table, context } = this.rib;
    // A landmark needs no locator, since every node has a path to it.
    const holders = table.isLandmark ? [] : table.locatorHoldersOf(context.id.addressBytes);
    const epochs = table.nearestLandmarks
      .map(({ path }) => path.map(({ out, back }) => `${out.epoch}:${back.epoch}`))
      .join();
    const before = this.sent;
    this.sent = new Map();
    for (const holder of holders) {
      const { address } = holder.id;
      // A holder that has restarted shows a new boot number, and needs the locator again.
      const state = `${table.get(holder)?.path.at(-1)?.back.boot} ${epochs}`;
      if (before.get(address) === state) this.sent.set(address, state);
      else if (!this.inFlight.has(address)) {
        context.scope.spawn(() => this.store(address, state));
      }
    }
  }

  /** One request at a time for each holder, so that an older locator cannot overtake a newer. */
  private async store(holder: string, state: string): Promise<void> {
    const { table, messages, crypto, context } = this.rib;
    const tree = new PathTreeWriter();
    for (const { path } of table.nearestLandmarks) {
      if (tree.size + path.length <= LOCATOR_RECORDS) tree.add(path);
    }
    const paths = tree.toBytes();

    this.inFlight.add(holder);
    const locator = { paths, signature: crypto.sign(PURPOSE, paths) };
    const reply = await messages
      .request(holder, storeTopic, locator, { timeoutMs: 3000 })
      .catch(ignoreFailure);
    this.inFlight.delete(holder);
    if (reply === undefined) {
      context.scope.after(this.retries.next(), () => this.timer.setIfIdle(0));
    } else {
      this.retries.reset();
      this.sent.set(holder, state);
      this.timer.setIfIdle(DEBOUNCE_MS);
    }
  }
}
