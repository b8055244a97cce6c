/** The outer frames of links and sessions alike. docs/protocol.md has the layouts. */
import * as v from 'valibot';
import type { Packet } from '../../platform/packet.ts';
import { field } from '../../util/cbor.ts';

export const Frame = {
  Initiation: 1,
  Response: 2,
  Cookie: 3,
  Data: 4,
  UnknownKeys: 5,
  Beacon: 6,
  /** A part of a unit's data frame. */
  Piece: 7,
} as const;

/** With this bit, a frame is data of which only a header is sealed. The other bits give its length. */
export const HEADER_ONLY = 0x80;

/** Every frame starts with its type and an index that the initiator or the receiver chose. */
export const INDEX_OFFSET = 1;
export const PREFIX_BYTES = 5;
export const DATA_HEADER_BYTES = PREFIX_BYTES + 4;
/** A piece adds its number, and the count of pieces. */
export const PIECE_HEADER_BYTES = DATA_HEADER_BYTES + 2;
export const MAC_BYTES = 16;
export const COOKIE_BYTES = 16;
export const TOKEN_BYTES = 16;
export const MAX_HANDSHAKE_BYTES = 512;

/** Where a frame came from, and so where replies go: an endpoint, or a label path. */
export interface ReturnPath {
  /** Unique among return paths. Cookies and rate limits are bound to it. */
  readonly name: string;
  send(packets: readonly Packet[]): void;
}

// Every version of the protocol keeps these two fields, so that a mismatch can be reported.
export const Versions = v.object({ version: field.uint(0xffff), oldest: field.uint(0xffff) });

export const Welcome = v.object({
  ...Versions.entries,
  index: field.uint(0xffffffff),
  aes: v.boolean(),
  boot: v.optional(field.uint(0xffffffff)),
  twin: v.optional(v.boolean()),
  /** From version 2, on links: the sender allows header-only frames. */
  headers: v.optional(v.boolean()),
  /** From version 2, on links: the sender reads the ECN field of UDP datagrams. */
  ecn: v.optional(v.boolean()),
});
export type Welcome = v.InferOutput<typeof Welcome>;

export const Hello = v.object({
  ...Welcome.entries,
  user: v.optional(field.text(64)),
  token: v.optional(field.bytes(TOKEN_BYTES)),
});
export type Hello = v.InferOutput<typeof Hello>;

export const Refusal = v.object({ ...Versions.entries, refused: field.text(32) });

export const REFUSALS = {
  version: 'the protocol versions do not match',
  password: 'wrong user or password',
  unlisted: 'the key is not listed, and no password was given',
  revoked: 'the key is revoked',
  full: 'no room for another',
  memory: 'too little memory is free for another',
  twin: 'both nodes have the same key',
  identity: "the key is not the one that the connection's own identity stands for",
} as const;
export type RefusalCode = keyof typeof REFUSALS;
