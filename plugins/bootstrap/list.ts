/** A list of peers is CBOR: `[format, body, signature]`, where the body is the entries, encoded. */
import * as v from 'valibot';
import {
  KEY_BYTES,
  MAX_PEER_ADDRESSES,
  decode,
  encode,
  field,
  type Capabilities,
  type NodeId,
} from '../../core/index.ts';
import { MAX_ADDRESS_LENGTH, MAX_PASSWORD_LENGTH } from './manifest.ts';

const FORMAT = 1;
const PURPOSE = `list ${FORMAT}`;

const MAX_ENTRIES = 256;
export const MAX_LIST_BYTES = 256 << 10;

export const Entry = v.object({
  key: field.bytes(KEY_BYTES),
  addresses: field.list(field.text(MAX_ADDRESS_LENGTH), MAX_PEER_ADDRESSES),
  password: field.text(MAX_PASSWORD_LENGTH),
});
export type Entry = v.InferOutput<typeof Entry>;

const Body = v.object({ peers: field.list(Entry, MAX_ENTRIES) });
const Format = v.looseTuple([v.number()]);
const Envelope = v.tuple([v.number(), field.bytes(0, MAX_LIST_BYTES), field.bytes(64)]);

type Crypto = Capabilities['crypto'];

export function signList(crypto: Crypto, peers: readonly Entry[]): Uint8Array {
  const body = encode({ peers });
  const list = encode([FORMAT, body, crypto.sign(PURPOSE, body)]);
  if (decode(Body, body) && list.length <= MAX_LIST_BYTES) return list;
  throw new Error(
    `a list holds at most ${MAX_ENTRIES} peers of ${MAX_PEER_ADDRESSES} addresses, and ${MAX_LIST_BYTES} bytes`,
  );
}

/** Throws with the reason. */
export function readList(crypto: Crypto, signer: NodeId, list: Uint8Array): Entry[] {
  const format = decode(Format, list)?.[0] ?? FORMAT;
  if (format > FORMAT) throw new Error(`it has format ${format}; upgrade Weft`);
  const [, body, signature] = decode(Envelope, list) ?? [];
  if (!body || !signature) throw new Error('it is not a list of peers');
  if (!crypto.verify(signer, PURPOSE, body, signature)) {
    throw new Error(`it is not signed by ${signer.publicKey}`);
  }
  const peers = decode(Body, body)?.peers;
  if (!peers) throw new Error('its entries are malformed');
  return peers.map((entry) => ({ ...entry, key: new Uint8Array(entry.key) }));
}
