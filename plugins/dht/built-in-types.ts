/** The block types that every node has. */
import * as v from 'valibot';
import {
  CONTACT_BYTES,
  KEY_BYTES,
  concat,
  decode,
  encode,
  equalBytes,
  field,
  toHex,
  uintBytes,
  utf8,
  type Capabilities,
  type Contact,
  type NodeId,
} from '../../core/index.ts';
import type { Block, BlockType } from './api.ts';
import { kademliaIdOf } from './distance.ts';
import { MAX_DATA_BYTES } from './limits.ts';

type Crypto = Capabilities['crypto'];

/** Any data under any key. A key holds as many values as there is room for. */
export const valueType: BlockType = { name: 'value' };

/** The key is the data's SHA-256. */
export function contentType(crypto: Crypto): BlockType {
  return { name: 'content', keyOf: (data) => crypto.sha256(data), judge: () => 'last' };
}

const Signed = v.object({
  owner: field.bytes(KEY_BYTES),
  name: field.text(1024),
  sequence: field.uint(2 ** 48 - 1),
  value: field.bytes(0, MAX_DATA_BYTES),
  signature: field.bytes(64),
});
type Signed = v.InferOutput<typeof Signed>;

/** A named value that only its owner can write. A higher sequence number replaces a lower. */
export class SignedType implements BlockType {
  readonly name = 'signed';

  constructor(private readonly crypto: Crypto) {}

  static read(data: Uint8Array): Signed | undefined {
    return decode(Signed, data);
  }

  keyFor(owner: Uint8Array, name: string): Uint8Array {
    return this.crypto.sha256(concat(owner, utf8(name)));
  }

  make(owner: NodeId, name: string, sequence: number, value: Uint8Array): Block {
    const key = this.keyFor(owner.addressBytes, name);
    const signature = this.crypto.sign('signed', concat(key, uintBytes(sequence, 6), value));
    return {
      type: this.name,
      key,
      data: encode({ owner: owner.key, name, sequence, value, signature }),
    };
  }

  keyOf(data: Uint8Array): Uint8Array | undefined {
    const signed = SignedType.read(data);
    const owner = signed && this.crypto.nodeIdOf(signed.owner);
    // Only the canonical encoding counts, or anyone could make new blocks by adding fields.
    if (!owner || !equalBytes(encode(signed), data)) return undefined;
    const key = this.keyFor(owner.addressBytes, signed.name);
    const message = concat(key, uintBytes(signed.sequence, 6), signed.value);
    return this.crypto.verify(owner, 'signed', message, signed.signature) ? key : undefined;
  }

  /** The signature breaks a tie of sequence numbers, so that every node picks the same block. */
  supersedes(data: Uint8Array, other: Uint8Array): boolean {
    const [a, b] = [SignedType.read(data), SignedType.read(other)];
    if (!a || !b) return false;
    if (a.sequence !== b.sequence) return a.sequence > b.sequence;
    return toHex(a.signature) > toHex(b.signature);
  }
}

/** A node's signed contact, under its Kademlia ID: signature (64) | contact. */
export class ContactType implements BlockType {
  readonly name = 'contact';

  constructor(
    private readonly crypto: Crypto,
    private readonly contacts: Capabilities['contacts'],
  ) {}

  own(): Block {
    const contact = this.contacts.own();
    const bytes = contact.toBytes();
    const data = concat(this.crypto.sign('contact', bytes), bytes);
    return { type: this.name, key: kademliaIdOf(contact.id.addressBytes), data };
  }

  read(data: Uint8Array): Contact | undefined {
    if (data.length < 64 + CONTACT_BYTES.least) return undefined;
    const [signature, bytes] = [data.subarray(0, 64), data.subarray(64)];
    const contact = this.contacts.read(bytes);
    return contact && this.crypto.verify(contact.id, 'contact', bytes, signature)
      ? contact
      : undefined;
  }

  keyOf(data: Uint8Array): Uint8Array | undefined {
    const contact = this.read(data);
    return contact && kademliaIdOf(contact.id.addressBytes);
  }

  judge(): 'last' {
    return 'last';
  }
}
