/**
 * A locator is a node's signed paths to its nearest landmarks. Two landmarks, which follow from its
 * address, hold it. Only its owner can store it, over a live session, so the last one stored is the
 * newest and needs no timestamp.
 */
import { Timer, RequestFailed, equalBytes, mapKey, type NodeId } from '../../core/index.ts';
import { rendezvousWeight } from './landmarks.ts';
import type { Rib } from './rib.ts';
import type { Path } from './voucher.ts';
import { locateTopic, storeTopic, type Locator } from './wire.ts';

export const PURPOSE = 'locator';
export const LOCATOR_LIFETIME_MS = 3 * 3600_000;

const MAX_LOCATORS = 4096;
const MAX_BYTES = 4 << 20;
/** While memory is short, a new owner is refused past either of these. */
const WHILE_SHORT = { locators: 256, bytes: 256 << 10 };
/** Locators that belong to other holders are dropped once the landmarks are stable this long. */
const PRUNE_AFTER_MS = 30_000;

interface StoredLocator {
  readonly owner: NodeId;
  readonly locator: Locator;
  readonly storedAt: number;
}

export class Locators {
  private readonly stored = new Map<string, StoredLocator>();
  private bytes = 0;

  constructor(private readonly rib: Rib) {
    const { context, messages } = rib;
    messages.serve(storeTopic, (signed, from) => this.store(from.id, signed));
    messages.serve(locateTopic, (address) => this.stored.get(mapKey(address))?.locator ?? null);
    context.scope.every(LOCATOR_LIFETIME_MS / 12, () => this.expire());

    const prune = new Timer(context.scope, () => this.prune());
    let landmarks = '';
    rib.rebuilt.on(context.scope, () => {
      if (this.stored.size === 0) return;
      const before = landmarks;
      landmarks = rib.table.landmarks
        .map(({ vertex }) => vertex.rank)
        .sort()
        .join();
      if (landmarks !== before) prune.set(PRUNE_AFTER_MS);
    });
  }

  get owners(): NodeId[] {
    return [...this.stored.values()].map(({ owner }) => owner);
  }

  /** One request for each locator holder. Each gives paths from the address's node, or fails. */
  locate(address: Uint8Array): Promise<Path[]>[] {
    const { table, graph, messages } = this.rib;
    return table.locatorHoldersOf(address).map(async (holder) => {
      const locator =
        holder === graph.self
          ? this.stored.get(mapKey(address))?.locator
          : await messages.request(holder.id.address, locateTopic, address);
      return locator ? this.verify(address, locator) : [];
    });
  }

  private verify(address: Uint8Array, { key, paths, signature }: Locator): Promise<Path[]> {
    const { graph, crypto } = this.rib;
    const owner = graph.vertexOfKey(key);
    if (
      !equalBytes(owner.id.addressBytes, address) ||
      !crypto.verify(owner.id, PURPOSE, paths, signature)
    ) {
      this.rib.context.counter('forged_locators').add();
      throw new RequestFailed('a forged locator');
    }
    return this.rib.readPaths(owner.id, paths);
  }

  /** The holder stores a locator unchecked, since whoever looks it up verifies the signatures. */
  private store(owner: NodeId, { paths, signature }: Omit<Locator, 'key'>): null {
    const { table, context } = this.rib;
    if (table.isLeaf) throw new RequestFailed('a leaf keeps no locators');
    if (this.sheds(owner)) throw new RequestFailed('its memory is short');
    this.forget(owner);
    const locator = { key: owner.key, paths: paths.slice(), signature: signature.slice() };
    this.stored.set(mapKey(owner.addressBytes), { owner, locator, storedAt: context.now() });
    this.bytes += paths.length;

    const own = context.id.addressBytes;
    const weightOf = ({ addressBytes }: NodeId): number => rendezvousWeight(addressBytes, own);
    while (this.stored.size > MAX_LOCATORS || this.bytes > MAX_BYTES) {
      // The address of least weight is the least likely to be looked up here.
      this.forget(this.owners.reduce((a, b) => (weightOf(a) < weightOf(b) ? a : b)));
    }
    return null;
  }

  private sheds({ addressBytes }: NodeId): boolean {
    if (this.stored.has(mapKey(addressBytes))) return false;
    const isLarge = this.stored.size >= WHILE_SHORT.locators || this.bytes >= WHILE_SHORT.bytes;
    return isLarge && this.rib.context.use('memory').sheds('locators');
  }

  private forget(owner: NodeId): void {
    const key = mapKey(owner.addressBytes);
    this.bytes -= this.stored.get(key)?.locator.paths.length ?? 0;
    this.stored.delete(key);
  }

  private prune(): void {
    const { table, graph } = this.rib;
    for (const owner of this.owners) {
      if (!table.locatorHoldersOf(owner.addressBytes).includes(graph.self)) this.forget(owner);
    }
  }

  private expire(): void {
    for (const { owner, storedAt } of this.stored.values()) {
      if (this.rib.context.now() - storedAt > LOCATOR_LIFETIME_MS) this.forget(owner);
    }
  }
}
