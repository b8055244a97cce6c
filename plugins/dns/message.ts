/** Queries and their replies. Forwarded messages are patched in place, never encoded anew. */
import { NO_BYTES, concat, readUint, uintBytes } from '../../core/index.ts';
import {
  HEADER_BYTES,
  RecordClass,
  RecordType,
  decodeMessage,
  decodeQuestion,
  encodeMessage,
  encodeName,
  isSameName,
  lowerCase,
  type Message,
  type Question,
  type ResourceRecord,
} from './wire.ts';

export const MAX_QUERY_BYTES = 1232;
export const MAX_REPLY_BYTES = 0xffff;
/** The larger size crosses any IPv6 path without fragments. */
const UDP_BYTES = { plain: 512, most: 1232 };
const DNSSEC_OK = 0x8000;

export const Flag = {
  Response: 0x8000,
  Opcode: 0x7800,
  Authoritative: 0x400,
  Truncated: 0x200,
  RecursionDesired: 0x100,
  RecursionAvailable: 0x80,
  CheckingDisabled: 0x10,
} as const;

export const Rcode = {
  NoError: 0,
  FormatError: 1,
  ServerFailure: 2,
  NameError: 3,
  NotImplemented: 4,
  Refused: 5,
  BadVersion: 16,
} as const;

/** These RCODEs describe the server and not the name, so another server may do better. */
const FAILURES = new Map<number, string>([
  [Rcode.FormatError, 'FORMERR'],
  [Rcode.ServerFailure, 'SERVFAIL'],
  [Rcode.NotImplemented, 'NOTIMP'],
  [Rcode.Refused, 'REFUSED'],
]);

export interface Query {
  readonly bytes: Uint8Array;
  readonly question: Question;
  /** The EDNS OPT pseudo-record (RFC 6891). */
  readonly opt?: ResourceRecord;
  readonly error?: undefined;
}

/** A query that is answered with only an RCODE, `error`. */
export interface BadQuery extends Partial<Omit<Query, 'error'>> {
  readonly bytes: Uint8Array;
  readonly error: number;
}

/** Undefined for what must get no reply: a response, or less than a header. */
export function readQuery(bytes: Uint8Array): Query | BadQuery | undefined {
  if (bytes.length < HEADER_BYTES || hasFlag(bytes, Flag.Response)) return undefined;
  const message = bytes.length <= MAX_QUERY_BYTES ? decodeMessage(bytes) : undefined;
  const question = decodeQuestion(bytes);
  const opts = message?.additionals.filter(({ type }) => type === RecordType.OPT) ?? [];
  const opt = opts.at(0);
  const bad = (error: number): BadQuery => ({ bytes, question, opt, error });

  if (opt && ednsVersionOf(opt) > 0) return bad(Rcode.BadVersion);
  if (hasFlag(bytes, Flag.Opcode)) return bad(Rcode.NotImplemented);
  if (!message || !question || opts.length > 1) return bad(Rcode.FormatError);
  if (opt && !isWellFormed(opt)) return bad(Rcode.FormatError);
  // A zone transfer has many replies, and only one could be passed on.
  const isTransfer = question.type === RecordType.AXFR || question.type === RecordType.IXFR;
  return isTransfer ? bad(Rcode.Refused) : { bytes, question, opt };
}

function ednsVersionOf(opt: ResourceRecord): number {
  return (opt.ttl >>> 16) & 0xff;
}

function isWellFormed({ name, data }: ResourceRecord): boolean {
  let offset = 0;
  while (offset + 4 <= data.length) offset += 4 + readUint(data, offset + 2, 2);
  return name.length === 0 && offset === data.length;
}

export function queryFor({ type, name }: { type: keyof typeof RecordType; name: string }): Query {
  const labels = name.split('.').filter((label) => label !== '');
  return newQuery({ name: labels, type: RecordType[type], class: RecordClass.IN });
}

export function newQuery(question: Question): Query {
  const bytes = encodeMessage({ flags: Flag.RecursionDesired, questions: [question] });
  return { bytes, question };
}

export function replyTo(
  { bytes, question, opt }: Query | BadQuery,
  code: number,
  content: Partial<Pick<Message, 'flags' | 'answers' | 'authorities'>> = {},
): Uint8Array {
  const { flags = 0, answers, authorities } = content;
  const echoed = flagsOf(bytes) & (Flag.Opcode | Flag.RecursionDesired | Flag.CheckingDisabled);
  // An OPT record's CLASS is the UDP payload size. Its TTL holds the extended RCODE and the DO bit.
  const ownOpt = opt && {
    name: [],
    type: RecordType.OPT,
    class: UDP_BYTES.most,
    ttl: ((code >> 4) << 24) | (opt.ttl & DNSSEC_OK),
    data: NO_BYTES,
  };
  return encodeMessage({
    id: readUint(bytes, 0, 2),
    flags: Flag.Response | Flag.RecursionAvailable | echoed | flags | (code & 15),
    questions: question ? [question] : [],
    answers,
    authorities,
    additionals: ownOpt ? [ownOpt] : [],
  });
}

/** A reply too long for UDP is replaced by one with the TC bit, so the client retries by TCP. */
export function fitDatagram(query: Query | BadQuery, reply: Uint8Array): Uint8Array {
  const room = Math.min(UDP_BYTES.most, Math.max(UDP_BYTES.plain, query.opt?.class ?? 0));
  if (reply.length <= room) return reply;
  const flags = Flag.Truncated | (flagsOf(reply) & Flag.Authoritative);
  return replyTo(query, rcodeOf(reply), { flags });
}

/** The query to send upstream: with a new ID, and a UDP payload size that avoids fragments. */
export function forUpstream(query: Query, id: Uint8Array): Query {
  const bytes = concat(id, query.bytes.subarray(2));
  const { opt } = query;
  // A second additional record would be a TSIG or SIG(0), which a change would invalidate.
  if (opt && opt.class > UDP_BYTES.most && readUint(bytes, 10, 2) === 1) {
    const dataAt = opt.data.byteOffset - query.bytes.byteOffset;
    bytes.set(uintBytes(UDP_BYTES.most, 2), dataAt - 8);
  }
  return { ...query, bytes };
}

/** Restores the client's ID and letter case in an upstream reply that `answers` the query. */
export function forClient(query: Query, reply: Uint8Array): Uint8Array {
  if (!decodeQuestion(reply)) {
    // By FORMERR with no OPT record, a server tells the client to ask again without EDNS.
    const opt = rcodeOf(reply) === Rcode.FormatError ? undefined : query.opt;
    return replyTo({ ...query, opt }, rcodeOf(reply));
  }
  const name = encodeName(query.question.name);
  const rest = reply.subarray(HEADER_BYTES + name.length);
  return concat(query.bytes.subarray(0, 2), reply.subarray(2, HEADER_BYTES), name, rest);
}

/** Whether it has the query's id and question (RFC 5452). A bare failure may lack the question. */
export function answers(reply: Uint8Array, { bytes, question }: Query): boolean {
  if (reply.length < HEADER_BYTES || !hasFlag(reply, Flag.Response)) return false;
  if (hasFlag(reply, Flag.Opcode) || readUint(reply, 0, 2) !== readUint(bytes, 0, 2)) return false;
  if (readUint(reply, 4, 2) === 0) return failureIn(reply) !== undefined;
  const echoed = decodeQuestion(reply);
  return (
    echoed?.type === question.type &&
    echoed.class === question.class &&
    isSameName(lowerCase(echoed.name), lowerCase(question.name))
  );
}

/** The mnemonic of the reply's RCODE, if that is a server's failure. */
export function failureIn(reply: Uint8Array): string | undefined {
  return FAILURES.get(rcodeOf(reply));
}

export function rcodeOf(reply: Uint8Array): number {
  return flagsOf(reply) & 15;
}

export function hasFlag(message: Uint8Array, flag: number): boolean {
  return (flagsOf(message) & flag) !== 0;
}

function flagsOf(message: Uint8Array): number {
  return readUint(message, 2, 2);
}

export function framed(message: Uint8Array): Uint8Array {
  return concat(uintBytes(message.length, 2), message);
}

/** Over TCP, each message has a length prefix. Feed the returned function the stream's chunks. */
export function unframer(onMessage: (message: Uint8Array) => void): (bytes: Uint8Array) => void {
  let rest: Uint8Array = concat();
  return (bytes) => {
    rest = concat(rest, bytes);
    while (rest.length >= 2 && rest.length >= 2 + readUint(rest, 0, 2)) {
      const end = 2 + readUint(rest, 0, 2);
      const message = rest.subarray(2, end);
      rest = rest.subarray(end);
      onMessage(message);
    }
  };
}
