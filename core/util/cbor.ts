/** Control messages: plain CBOR (RFC 8949), checked against a schema on arrival. */
import { Decoder, Encoder } from 'cbor-x/index-no-eval';
import * as v from 'valibot';
import { readUint } from './bytes.ts';

const MAX_DEPTH = 12;

/** Nothing sends one, and cbor-x misreads them on a big-endian CPU. */
const HALF_FLOAT = 0xf9;

const Major = { Bytes: 2, Text: 3, Array: 4, Map: 5, Tag: 6 } as const;

const options = {
  useRecords: false,
  mapsAsObjects: true,
  tagUint8Array: false,
  variableMapSize: true,
};
const encoder = new Encoder(options);
const decoder = new Decoder(options);

export type Schema<T> = v.GenericSchema<unknown, T>;

export function encode(value: unknown): Uint8Array {
  // The encoder hands out a view of a large shared buffer, which a kept message would pin.
  return new Uint8Array(encoder.encode(value));
}

/** As `encode`, but returns a view of the encoder's shared buffer, so it should not be kept. */
export function encodeTransient(value: unknown): Uint8Array {
  return encoder.encode(value);
}

/** Undefined unless `bytes` is one plain CBOR item that fits `schema`. Byte strings are views. */
export function decode<T>(schema: Schema<T>, bytes: Uint8Array): T | undefined {
  if (skipPlainItem(bytes, 0, 0) !== bytes.length) return undefined;
  let value: unknown;
  try {
    value = decoder.decode(bytes);
  } catch {
    return undefined;
  }
  return conform(schema, value);
}

/** `value` without its unknown fields, if it fits `schema`. */
export function conform<T>(schema: Schema<T>, value: unknown): T | undefined {
  const result = v.safeParse(schema, value, { abortEarly: true });
  return result.success ? result.output : undefined;
}

/**
 * Where the item at `start` ends, or Infinity. cbor-x trusts lengths and gives tags meanings
 * (records, shared values, regular expressions) with which a few bytes could cost much memory,
 * so it sees only items with no tag, true lengths and modest depth.
 */
function skipPlainItem(bytes: Uint8Array, start: number, depth: number): number {
  if (start >= bytes.length || depth > MAX_DEPTH) return Infinity;
  const major = bytes[start] >> 5;
  const additionalInfo = bytes[start] & 31;
  if (major === Major.Tag || additionalInfo > 27 || bytes[start] === HALF_FLOAT) return Infinity;

  const argumentBytes = additionalInfo < 24 ? 0 : 1 << (additionalInfo - 24);
  let end = start + 1 + argumentBytes;
  if (end > bytes.length) return Infinity;
  const argument = additionalInfo < 24 ? additionalInfo : readUint(bytes, start + 1, argumentBytes);

  if (major === Major.Bytes || major === Major.Text) return end + argument;
  if (major === Major.Array || major === Major.Map) {
    const items = major === Major.Map ? 2 * argument : argument;
    for (let i = 0; i < items && end !== Infinity; i++) end = skipPlainItem(bytes, end, depth + 1);
  }
  return end;
}

/** Schemas for the fields that messages are made of. Each takes its limit. */
export const field = {
  uint: (max: number): Schema<number> =>
    v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(max)),
  text: (maxLength: number): Schema<string> => v.pipe(v.string(), v.maxLength(maxLength)),
  bytes: (minLength: number, maxLength = minLength): Schema<Uint8Array> =>
    v.custom<Uint8Array>(
      (value) =>
        value instanceof Uint8Array && value.length >= minLength && value.length <= maxLength,
    ),
  list: <T>(item: Schema<T>, maxLength: number): Schema<T[]> =>
    v.pipe(v.array(item), v.maxLength(maxLength)),
};
