import * as v from 'valibot';
import { CONTACT_BYTES, KEY_BYTES, defineTopic, field } from '../../core/index.ts';
import { BloomBytes, bloomBytesFor } from './bloom.ts';
import {
  DHT_KEY_BYTES,
  MAX_DATA_BYTES,
  MAX_QUERY_BYTES,
  MAX_REGISTRATION_DATA,
  MAX_TYPE_LENGTH,
  REPLICATION,
  TTL_SECONDS,
} from './limits.ts';

export const MAX_PATH_HOPS = 64;
export const MAX_VALUES_IN_REPLY = 512;
export const MAX_RECORDS_IN_REQUEST = 32;
export const MAX_VALUES_IN_RETURN = 64;
export const VISITED_ITEMS = 32;

const Key = field.bytes(DHT_KEY_BYTES);
const Data = field.bytes(0, MAX_DATA_BYTES);
const TypeName = field.text(MAX_TYPE_LENGTH);
const Seconds = field.uint(TTL_SECONDS.most);
const ContactBytes = field.bytes(CONTACT_BYTES.least, CONTACT_BYTES.most);
const Replication = v.pipe(field.uint(REPLICATION.most), v.minValue(1));

const SignedPath = v.object({
  /** In a truncated path, the key of the node before the first hop. */
  cutAt: v.nullable(field.bytes(KEY_BYTES)),
  /** Each hop is a public key and a signature. */
  hops: field.list(field.bytes(KEY_BYTES + 64), MAX_PATH_HOPS),
});
export type SignedPath = v.InferOutput<typeof SignedPath>;

/** A block as it is stored. The signature says whose quota it uses, whoever passes it on. */
const StoredRecord = v.object({
  type: TypeName,
  key: Key,
  data: Data,
  publisher: field.bytes(KEY_BYTES),
  signature: field.bytes(64),
  replication: Replication,
  lifetime: Seconds,
  /** What is left of the lifetime. Times are relative, since no two clocks agree. */
  ttl: Seconds,
});
export type StoredRecord = v.InferOutput<typeof StoredRecord>;

const Query = v.object({
  type: TypeName,
  query: field.bytes(0, MAX_QUERY_BYTES),
  /** The result filter: the hashes of the values that the requester already has. */
  seen: BloomBytes,
});
export type Query = v.InferOutput<typeof Query>;

const Value = v.object({ data: Data, ttl: Seconds, path: v.optional(SignedPath) });
export type Value = v.InferOutput<typeof Value>;

/** An upper bound on the bytes that a value takes in a message. */
export function wireBytesOf(data: Uint8Array, path?: SignedPath): number {
  return 20 + data.length + (path ? 60 + 100 * path.hops.length : 0);
}

/** The sender's own contact. `serves` is false for a leaf, which must not be asked anything. */
const Sender = { contact: ContactBytes, serves: v.boolean() };

const FindRequest = v.object({
  ...Sender,
  key: Key,
  /** How many contacts are wanted. */
  width: field.uint(REPLICATION.most),
  /** The sender has just started, and holds nothing. */
  fresh: v.optional(v.boolean()),
  get: v.optional(Query),
  /** The type of the block that the sender is about to put. */
  put: v.optional(TypeName),
});
export type FindRequest = v.InferOutput<typeof FindRequest>;

const FindReply = v.object({
  contact: ContactBytes,
  nearest: field.list(ContactBytes, REPLICATION.most),
  values: field.list(Value, MAX_VALUES_IN_REPLY),
  /** "more" asks to be asked again, with these values in the filter. */
  status: v.picklist(['done', 'more', 'unknown-type', 'bad-query']),
});
export type FindReply = v.InferOutput<typeof FindReply>;

export const findTopic = defineTopic({ name: 'dht.find', request: FindRequest, reply: FindReply });

/** The reply is how many records were stored. */
export const storeTopic = defineTopic({
  name: 'dht.store',
  request: field.list(StoredRecord, MAX_RECORDS_IN_REQUEST),
  reply: field.uint(MAX_RECORDS_IN_REQUEST),
});

const Walk = v.object({
  ...Sender,
  key: Key,
  hops: field.uint(255),
  replication: Replication,
  /** R5N's peer Bloom filter. Its size is fixed, so any request that arrives can be forwarded. */
  visited: bloomBytesFor(VISITED_ITEMS),
  put: v.optional(v.object({ record: StoredRecord, path: v.optional(SignedPath) })),
  /** The sender chooses `id`, and the results that come back carry it. */
  get: v.optional(v.object({ ...Query.entries, id: field.uint(2 ** 48), recordPath: v.boolean() })),
});
export type Walk = v.InferOutput<typeof Walk>;

/** An R5N put or get. The reply is whether the receiver accepted it. */
export const walkTopic = defineTopic({ name: 'dht.walk', request: Walk, reply: v.boolean() });

const Return = v.object({
  id: field.uint(2 ** 48),
  hops: field.uint(255),
  values: field.list(Value, MAX_VALUES_IN_RETURN),
});
export type Return = v.InferOutput<typeof Return>;

/** The results of an R5N get, on their way back to the requester. */
export const returnTopic = defineTopic({ name: 'dht.return', request: Return, reply: v.null() });

/** The reply is the registration's data, or null if the key is not registered there now. */
export const confirmTopic = defineTopic({
  name: 'dht.confirm',
  request: Key,
  reply: v.nullable(field.text(MAX_REGISTRATION_DATA)),
});
