/** A node's published names, as the DHT holds them. */
import * as v from 'valibot';
import { encode, field } from '../../core/index.ts';

export const MAX_ADDRESSES = 8;
export const MAX_PUBLISHED = 256;
const MAX_LABEL_LENGTH = 63;

export type Records = ReadonlyMap<string, readonly Uint8Array[]>;

export const Zone = v.object({
  version: v.literal(1),
  records: field.list(
    v.tuple([
      v.pipe(field.text(MAX_LABEL_LENGTH), v.regex(/^[a-z\d_-]+$/)),
      field.list(v.union([field.bytes(4), field.bytes(16)]), MAX_ADDRESSES),
    ]),
    MAX_PUBLISHED,
  ),
});

export function encodeZone(records: Records): Uint8Array {
  return encode({ version: 1, records: [...records] });
}
