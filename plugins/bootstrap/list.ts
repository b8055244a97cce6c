/** A list of peers is CBOR: `[format, body, signature]`, where the body is `{peers, edition}`, encoded. */
import * as v from 'valibot';
import {
  KEY_BYTES,
  MAX_PEER_ADDRESSES,
  concat,
  decode,
  defineTopic,
  encode,
  field,
  uintBytes,
  type Capabilities,
  type NodeId,
} from '../../core/index.ts';

const FORMAT = 1;
const PURPOSE = `list ${FORMAT}`;
const EDITION_PURPOSE = 'edition';

export const MAX_ADDRESS_LENGTH = 300;
export const MAX_PASSWORD_LENGTH = 128;
const MAX_ENTRIES = 256;
/** The envelope and the edition. */
const OVERHEAD_BYTES = 256;
export const MAX_LIST_BYTES = 256 << 10;

export const Entry = v.object({
  key: field.bytes(KEY_BYTES),
  addresses: field.list(field.text(MAX_ADDRESS_LENGTH), MAX_PEER_ADDRESSES),
  password: field.text(MAX_PASSWORD_LENGTH),
});
export type Entry = v.InferOutput<typeof Entry>;

/** Orders a signer's lists. It has a signature of its own, so that it can be shown without the list. */
export const Edition = v.object({
  serial: field.uint(2 ** 48 - 1),
  /** The hash of the list's peers. */
  digest: field.bytes(32),
  signature: field.bytes(64),
});
export type Edition = v.InferOutput<typeof Edition>;

/** A reader sends a signer the newest edition that it has from that signer. */
export const newestTopic = defineTopic({
  name: 'bootstrap.newest',
  request: Edition,
  reply: v.null(),
});

/** The first release made lists with no edition, and ignores it in those that have one. */
const Body = v.object({ peers: field.list(Entry, MAX_ENTRIES), edition: v.optional(Edition) });
type PeerList = v.InferOutput<typeof Body>;

const Format = v.looseTuple([v.number()]);
const Envelope = v.tuple([v.number(), field.bytes(0, MAX_LIST_BYTES), field.bytes(64)]);

type Crypto = Capabilities['crypto'];

export function digestOf(crypto: Crypto, peers: readonly Entry[]): Uint8Array {
  return crypto.sha256(
    encode(peers.map(({ key, addresses, password }) => [key, addresses, password])),
  );
}

export function signEdition(crypto: Crypto, serial: number, digest: Uint8Array): Edition {
  return { serial, digest, signature: crypto.sign(EDITION_PURPOSE, signedPart(serial, digest)) };
}

export function isSignedBy(crypto: Crypto, signer: NodeId, edition: Edition): boolean {
  const { serial, digest, signature } = edition;
  return crypto.verify(signer, EDITION_PURPOSE, signedPart(serial, digest), signature);
}

function signedPart(serial: number, digest: Uint8Array): Uint8Array {
  return concat(uintBytes(serial, 6), digest);
}

/** Why these peers cannot be one list, if they cannot. */
export function excessOf(peers: readonly Entry[]): string | undefined {
  const body = encode({ peers });
  if (decode(Body, body) && body.length + OVERHEAD_BYTES <= MAX_LIST_BYTES) return undefined;
  return `a list holds at most ${MAX_ENTRIES} peers of ${MAX_PEER_ADDRESSES} addresses, and ${MAX_LIST_BYTES} bytes`;
}

export function signList(crypto: Crypto, list: PeerList): Uint8Array {
  const body = encode(list);
  return encode([FORMAT, body, crypto.sign(PURPOSE, body)]);
}

/** Throws an Error that says why, if the list is malformed or wrongly signed. */
export function readList(crypto: Crypto, signer: NodeId, list: Uint8Array): PeerList {
  const format = decode(Format, list)?.[0] ?? FORMAT;
  if (format > FORMAT) throw new Error(`it has format ${format}; upgrade Weft`);
  const [, body, signature] = decode(Envelope, list) ?? [];
  if (!body || !signature) throw new Error('it is not a list of peers');
  if (!crypto.verify(signer, PURPOSE, body, signature)) {
    throw new Error(`it is not signed by ${signer.publicKey}`);
  }
  const content = decode(Body, body);
  if (!content) throw new Error('its entries are malformed');
  // Copies, so that what is kept does not keep the whole list alive.
  const { peers, edition } = content;
  return {
    peers: peers.map((entry) => ({ ...entry, key: new Uint8Array(entry.key) })),
    edition: edition && decode(Edition, encode(edition)),
  };
}
