import * as v from 'valibot';
import { ADDRESS_BYTES, KEY_BYTES, MAX_HOPS, defineTopic, field } from '../../core/index.ts';
import { RECORD_BYTES } from './path-tree.ts';
import { VOUCHER_BYTES } from './voucher.ts';

/** An update is full at this many bytes of paths, and this many items in each other list. */
export const UPDATE_BYTES = 16_000;
export const UPDATE_ITEMS = 128;
export const LOCATOR_RECORDS = 192;
export const MAX_LISTED = 1024;
export const PAIR_BYTES = 8;
export const LINKS_PER_PAGE = 128;
export const MAX_PAGES = 8;

/** What a node sends a neighbour: the changes since the last update that was acknowledged. */
const Update = v.object({
  /** The sender's voucher for this link. A new epoch restarts the exchange. */
  voucher: field.bytes(VOUCHER_BYTES),
  /** The epoch of the receiver's voucher, as the sender knows it. */
  yours: v.nullable(field.uint(2 ** 48)),
  sequence: field.uint(Number.MAX_SAFE_INTEGER),
  horizon: v.nullable(v.tuple([v.number(), v.number()])),
  /** Sent only to a leaf, which knows too few nodes to compute it. */
  census: v.optional(v.object({ landmarkRank: v.number(), size: field.uint(2 ** 32) })),
  /** New and changed paths, from the sender. */
  paths: field.bytes(0, UPDATE_BYTES + MAX_HOPS * RECORD_BYTES),
  /** Keys of nodes that the sender no longer offers. */
  withdrawn: field.list(field.bytes(KEY_BYTES), UPDATE_ITEMS),
  /** Newer versions of vouchers in paths offered before, each after its signer's key. */
  news: field.list(field.bytes(KEY_BYTES + VOUCHER_BYTES), UPDATE_ITEMS),
});
export type Update = v.InferOutput<typeof Update>;

export const updateTopic = defineTopic({
  name: 'routing.update',
  request: Update,
  reply: v.null(),
});

const Signed = {
  paths: field.bytes(RECORD_BYTES, LOCATOR_RECORDS * RECORD_BYTES),
  signature: field.bytes(64),
};
const Locator = v.object({ key: field.bytes(KEY_BYTES), ...Signed });
export type Locator = v.InferOutput<typeof Locator>;

export const storeTopic = defineTopic({
  name: 'routing.store',
  request: v.object(Signed),
  reply: v.null(),
});
export const locateTopic = defineTopic({
  name: 'routing.locate',
  request: field.bytes(ADDRESS_BYTES),
  reply: v.nullable(Locator),
});

const Pairs = field.bytes(0, MAX_LISTED * PAIR_BYTES);
const RouteAndBackup = field.bytes(0, 2 * MAX_HOPS * RECORD_BYTES);

export const pathQueryTopic = defineTopic({
  name: 'routing.advise',
  /** `penalties` are extra costs for passing through nodes. */
  request: v.object({ distances: Pairs, penalties: Pairs }),
  reply: RouteAndBackup,
});
/** A leaf has its neighbour find routes for it. */
export const resolveTopic = defineTopic({
  name: 'routing.resolve',
  request: v.object({ address: field.bytes(ADDRESS_BYTES), thorough: v.boolean() }),
  reply: RouteAndBackup,
});
export const linksTopic = defineTopic({
  name: 'routing.links',
  request: v.object({ page: field.uint(MAX_PAGES - 1) }),
  reply: v.object({
    version: field.uint(0xffff),
    links: field.bytes(0, LINKS_PER_PAGE * RECORD_BYTES),
  }),
});
