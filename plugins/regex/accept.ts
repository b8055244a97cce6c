/**
 * An accept is a provider's signed claim: "I match this prefix, followed by whatever that block
 * accepts." It is stored in the DHT under the prefix. A small block is inlined, which spares the
 * searcher a lookup and lets the storing node filter out accepts that cannot match.
 */
import * as v from 'valibot';
import {
  CONTACT_BYTES,
  concat,
  decode,
  encode,
  equalBytes,
  field,
  utf8,
  type Capabilities,
  type Contact,
} from '../../core/index.ts';
import type { Block, BlockType } from '../dht/api.ts';
import { Text, readBlock, walk, type WalkResult } from './block.ts';
import type { StoredBlock } from './layout.ts';

export const ACCEPT_TYPE = 'regex.accept';
export const STATE_TYPE = 'regex.state';
export const INLINE_BYTES = 1500;

const PURPOSE = 'accept';

const Accept = v.object({
  contact: field.bytes(CONTACT_BYTES.least, CONTACT_BYTES.most),
  state: field.bytes(32),
  inline: v.optional(field.bytes(1, INLINE_BYTES)),
  signature: field.bytes(64),
});

export class Accepts implements BlockType {
  readonly name = ACCEPT_TYPE;

  constructor(
    private readonly crypto: Capabilities['crypto'],
    private readonly contacts: Capabilities['contacts'],
  ) {}

  get stateType(): BlockType {
    return {
      name: STATE_TYPE,
      keyOf: (data) => readBlock(data) && this.crypto.sha256(data),
      judge: () => 'last',
    };
  }

  keyFor(prefix: readonly number[]): Uint8Array {
    return this.crypto.sha256(utf8(`${ACCEPT_TYPE} ${String.fromCodePoint(...prefix)}`));
  }

  /** The block is made afresh for each put, since this node's contact may have changed. */
  make(prefix: readonly number[], { key: state, data }: StoredBlock): () => Block {
    const key = this.keyFor(prefix);
    const signed = {
      state,
      signature: this.crypto.sign(PURPOSE, concat(key, state)),
      ...(data.length <= INLINE_BYTES && { inline: data }),
    };
    return () => ({
      type: ACCEPT_TYPE,
      key,
      data: encode({ contact: this.contacts.own().toBytes(), ...signed }),
    });
  }

  /** Returns a valid accept's provider, and the result of walking its inline block, if it has one. */
  open(
    data: Uint8Array,
    text: readonly number[],
    from: number,
  ): { provider: Contact; result: WalkResult } {
    const accept = decode(Accept, data)!;
    return { provider: this.contacts.read(accept.contact)!, result: enter(accept, text, from) };
  }

  isValid(key: Uint8Array, data: Uint8Array): boolean {
    const accept = decode(Accept, data);
    const provider = accept && this.contacts.read(accept.contact);
    if (!provider) return false;
    const { state, inline, signature } = accept;
    if (inline && !(readBlock(inline) && equalBytes(this.crypto.sha256(inline), state))) {
      return false;
    }
    return this.crypto.verify(provider.id, PURPOSE, concat(key, state), signature);
  }

  /** The query is the text after the prefix. */
  isValidQuery(query: Uint8Array): boolean {
    return decode(Text, query) !== undefined;
  }

  judge(data: Uint8Array, query: Uint8Array): 'more' | 'irrelevant' {
    return enter(decode(Accept, data)!, decode(Text, query)!, 0) ? 'more' : 'irrelevant';
  }
}

function enter(
  { state, inline }: v.InferOutput<typeof Accept>,
  text: readonly number[],
  from: number,
): WalkResult {
  return inline ? walk(readBlock(inline)!, text, from) : { key: state, at: from };
}
