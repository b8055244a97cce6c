/**
 * A locator is a node's signed paths to its nearest landmarks. Two landmarks, which
 * follow from its address, keep it. Only its owner can store it, over a live session, so the last one
 * stored is the newest and needs no timestamp.
 */
import * as v from 'valibot';
import {
  ADDRESS_BYTES,
  Alarm,
  KEY_BYTES,
  RequestFailed,
  defineTopic,
  equalBytes,
  field,
  mapKey,
  type NodeId,
} from '../../core/index.ts';
import { affinity } from './landmarks.ts';
import type { Context, Neighbourhood } from './neighbourhood.ts';
import { RECORD_BYTES, decodePaths } from './path-tree.ts';
import type { Path } from './voucher.ts';

export const PURPOSE = 'locator';
export const LOCATOR_RECORDS = 192;
export const LOCATOR_LIFETIME_MS = 3 * 3600_000;

const MAX_LOCATORS = 4096;
const MAX_BYTES = 4 << 20;
/** How long the landmarks must stay as they are before locators that belong elsewhere are dropped. */
const PRUNE_AFTER_MS = 30_000;

const Signed = {
  paths: field.bytes(RECORD_BYTES, LOCATOR_RECORDS * RECORD_BYTES),
  signature: field.bytes(64),
};
const Locator = v.object({ key: field.bytes(KEY_BYTES), ...Signed });
type Locator = v.InferOutput<typeof Locator>;

export const storeTopic = defineTopic({
  name: 'routing.store',
  request: v.object(Signed),
  reply: v.null(),
});
const locateTopic = defineTopic({
  name: 'routing.locate',
  request: field.bytes(ADDRESS_BYTES),
  reply: v.nullable(Locator),
});

interface Kept {
  readonly owner: NodeId;
  readonly locator: Locator;
  readonly storedAt: number;
}

export class Locators {
  private readonly kept = new Map<string, Kept>();
  private bytes = 0;

  constructor(
    private readonly context: Context,
    private readonly around: Neighbourhood,
  ) {
    around.messages.serve(storeTopic, (signed, from) => this.keep(from.id, signed));
    around.messages.serve(
      locateTopic,
      (address) => this.kept.get(mapKey(address))?.locator ?? null,
    );
    context.scope.every(LOCATOR_LIFETIME_MS / 12, () => this.expire());

    const prune = new Alarm(context.scope, () => this.prune());
    let landmarks = '';
    around.rebuilt.on(context.scope, () => {
      if (this.kept.size === 0) return;
      const before = landmarks;
      landmarks = around.table.landmarks
        .map(({ vertex }) => vertex.rank)
        .sort()
        .join();
      if (landmarks !== before) prune.set(PRUNE_AFTER_MS);
    });
  }

  get owners(): NodeId[] {
    return [...this.kept.values()].map(({ owner }) => owner);
  }

  /** One request for each keeper. Each gives paths from the address's node, or fails. */
  locate(address: Uint8Array): Promise<Path[]>[] {
    const { table, graph, messages } = this.around;
    return table.keepersOf(address).map(async (keeper) => {
      const locator =
        keeper === graph.self
          ? this.kept.get(mapKey(address))?.locator
          : await messages.request(keeper.id.address, locateTopic, address);
      return locator ? this.open(address, locator) : [];
    });
  }

  private open(address: Uint8Array, { key, paths, signature }: Locator): Path[] {
    const { graph, crypto, lookupBudget } = this.around;
    const owner = graph.vertexOfKey(key);
    if (
      !equalBytes(owner.id.addressBytes, address) ||
      !crypto.verify(owner.id, PURPOSE, paths, signature)
    ) {
      this.context.counter('forged_locators').add();
      throw new RequestFailed('a forged locator');
    }
    return decodePaths(graph, owner, paths, lookupBudget);
  }

  /** The asker checks the signatures. To the keeper, a locator is only bytes. */
  private keep(owner: NodeId, { paths, signature }: Omit<Locator, 'key'>): null {
    if (this.around.table.isLeaf) throw new RequestFailed('a leaf keeps no locators');
    this.forget(owner);
    const locator = { key: owner.key, paths: paths.slice(), signature: signature.slice() };
    this.kept.set(mapKey(owner.addressBytes), { owner, locator, storedAt: this.context.now() });
    this.bytes += paths.length;

    const own = this.context.id.addressBytes;
    while (this.kept.size > MAX_LOCATORS || this.bytes > MAX_BYTES) {
      // The least fitting address is the least likely to be asked for here.
      this.forget(
        this.owners.reduce((a, b) =>
          affinity(a.addressBytes, own) < affinity(b.addressBytes, own) ? a : b,
        ),
      );
    }
    return null;
  }

  private forget(owner: NodeId): void {
    const key = mapKey(owner.addressBytes);
    this.bytes -= this.kept.get(key)?.locator.paths.length ?? 0;
    this.kept.delete(key);
  }

  private prune(): void {
    const { table, graph } = this.around;
    for (const owner of this.owners) {
      if (!table.keepersOf(owner.addressBytes).includes(graph.self)) this.forget(owner);
    }
  }

  private expire(): void {
    for (const { owner, storedAt } of this.kept.values()) {
      if (this.context.now() - storedAt > LOCATOR_LIFETIME_MS) this.forget(owner);
    }
  }
}
