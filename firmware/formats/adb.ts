/** ADB, the container of apk's version 3: a tree of values, its signature, then data. */
import { createHash } from 'node:crypto';
import { deflateRawSync } from 'node:zlib';
import { apkKeyId, apkSignature, type FeedKey } from './feed-key.ts';
import { compressionFor } from './tar.ts';

const Tag = { Int: 0x1, Int32: 0x2, Blob8: 0x8, Blob16: 0x9, Blob32: 0xa, Array: 0xd, Object: 0xe };
const Block = { Tree: 0, Signature: 1, Data: 2 };
const DIRECT_LIMIT = 1 << 28;
const HEADER_BYTES = 8;
const SIGNATURE_VERSION = 0;
const SHA512 = 4;

/** An object's keys are the numbers of its fields, from 1. */
export type Value = undefined | number | string | Buffer | readonly Value[] | AdbObject;
export interface AdbObject {
  readonly [field: number]: Value;
}

export function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, i) => bytes.writeUInt32LE(value, 4 * i));
  return bytes;
}

export function encodeTree(root: AdbObject): Buffer {
  const parts: Buffer[] = [];
  let length = HEADER_BYTES;
  const tagged = (tag: number, value: number): number => tag * DIRECT_LIMIT + value;

  function place(tag: number, bytes: Buffer): number {
    const offset = length;
    parts.push(bytes, Buffer.alloc(-bytes.length & 3));
    length += bytes.length + (-bytes.length & 3);
    return tagged(tag, offset);
  }

  function placeBlob(bytes: Buffer): number {
    const [tag, width] =
      bytes.length > 0xffff
        ? [Tag.Blob32, 4]
        : bytes.length > 0xff
          ? [Tag.Blob16, 2]
          : [Tag.Blob8, 1];
    return place(tag, Buffer.concat([words(bytes.length).subarray(0, width), bytes]));
  }

  function placeFields(tag: number, values: readonly Value[]): number {
    return values.length === 0 ? 0 : place(tag, words(values.length + 1, ...values.map(write)));
  }

  function write(value: Value): number {
    if (value === undefined || value === '') return 0;
    if (typeof value === 'number') {
      return value < DIRECT_LIMIT ? tagged(Tag.Int, value) : place(Tag.Int32, words(value));
    }
    if (typeof value === 'string' || Buffer.isBuffer(value)) return placeBlob(Buffer.from(value));
    if (Array.isArray(value)) return placeFields(Tag.Array, value);
    const count = Math.max(0, ...Object.keys(value).map(Number));
    return placeFields(
      Tag.Object,
      Array.from({ length: count }, (_, i) => value[i + 1]),
    );
  }

  const rootWord = write(root);
  return Buffer.concat([words(0, rootWord), ...parts]);
}

export function adbFile(
  schema: 'pckg' | 'indx',
  tree: Buffer,
  data: readonly Buffer[],
  key?: FeedKey,
): Buffer {
  const plain = Buffer.concat([
    Buffer.from(`ADB.${schema}`),
    ...block(Block.Tree, tree),
    ...(key ? block(Block.Signature, signatureOf(schema, tree, key)) : []),
    ...data.flatMap((payload) => block(Block.Data, payload)),
  ]);
  return Buffer.concat([Buffer.from('ADBd'), deflateRawSync(plain, compressionFor(plain))]);
}

function block(type: number, payload: Buffer): Buffer[] {
  const size = 4 + payload.length;
  return [words(type * 2 ** 30 + size), payload, Buffer.alloc(-size & 7)];
}

function signatureOf(schema: string, tree: Buffer, key: FeedKey): Buffer {
  const header = Buffer.concat([Buffer.of(SIGNATURE_VERSION, SHA512), apkKeyId(key)]);
  const digest = createHash('sha512').update(tree).digest();
  const signed = Buffer.concat([Buffer.from(schema), header, digest]);
  return Buffer.concat([header, apkSignature(key, signed)]);
}
