/** A record is the admin's signed certificate or revocation of a key: signature (64) | CBOR. */
import * as v from 'valibot';
import {
  concat,
  decode,
  encode,
  field,
  mapKey,
  type Capabilities,
  type NodeId,
} from '../../core/index.ts';

export const RECORD_BYTES = { least: 65, most: 700 };
export const ID_BYTES = 8;
export const MAX_ADDRESSES = 4;
export const MEMBER_NAME = /^[a-z\d]([a-z\d-]{0,30}[a-z\d])?$/;
/** Nothing that `ssh` could take for an option. */
export const SSH_ARGUMENT = /^[\w[][\w.:[\]-]{0,99}$/;
const SIGNATURE_BYTES = 64;

const Statement = v.object({
  format: v.literal(1),
  key: field.bytes(32),
  name: v.pipe(v.string(), v.regex(MEMBER_NAME)),
  isRevoked: v.boolean(),
  /** Of two records for one key the higher serial wins, but a revocation beats any certificate. */
  serial: field.uint(2 ** 32),
  addresses: field.list(field.text(100), MAX_ADDRESSES),
  /** The user for SSH, and the name that its host key is known by. */
  login: v.pipe(v.string(), v.regex(SSH_ARGUMENT)),
  host: v.pipe(v.string(), v.regex(SSH_ARGUMENT)),
});
export type Statement = v.InferOutput<typeof Statement>;

export interface FleetRecord extends Statement {
  readonly bytes: Uint8Array;
  readonly node: NodeId;
}

type Crypto = Capabilities['crypto'];

export function idOf(bytes: Uint8Array): string {
  return mapKey(bytes.subarray(0, ID_BYTES));
}

export function signRecord(crypto: Crypto, statement: Statement): Uint8Array {
  const body = encode(statement);
  return concat(crypto.sign('record', body), body);
}

export function readRecord(
  crypto: Crypto,
  admin: NodeId,
  given: Uint8Array,
): FleetRecord | undefined {
  if (given.length < RECORD_BYTES.least || given.length > RECORD_BYTES.most) return undefined;
  const bytes = new Uint8Array(given);
  const [signature, body] = [bytes.subarray(0, SIGNATURE_BYTES), bytes.subarray(SIGNATURE_BYTES)];
  const statement = decode(Statement, body);
  const node = statement && crypto.nodeIdOf(statement.key);
  return node && crypto.verify(admin, 'record', body, signature)
    ? { ...statement, bytes, node }
    : undefined;
}

/** A total order on a key's records, so that all members keep the same one. */
export function supersedes(record: FleetRecord, other: FleetRecord): boolean {
  if (record.isRevoked !== other.isRevoked) return record.isRevoked;
  if (record.serial !== other.serial) return record.serial > other.serial;
  return idOf(record.bytes) > idOf(other.bytes);
}
