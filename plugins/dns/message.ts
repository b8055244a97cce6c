/** DNS messages. Those that are only passed on keep their bytes. */
import * as packet from 'dns-packet';
import { concat, readUint, uintBytes } from '../../core/index.ts';

export const HEADER_BYTES = 12;
export const MAX_QUERY_BYTES = 1232;
export const MAX_REPLY_BYTES = 0xffff;
const UDP_BYTES = { plain: 512, most: 1232 };
const PLAIN_NAME = /^(\.|[ -\-/-~]{1,63}(\.[ -\-/-~]{1,63})*)$/;
const RESPONSE_FLAG = 0x80;

export const Code = {
  Ok: 0,
  Malformed: 1,
  Failed: 2,
  NoSuchName: 3,
  NotImplemented: 4,
  Refused: 5,
} as const;

export interface Query {
  readonly bytes: Uint8Array;
  readonly question: packet.Question;
  readonly isStandard: boolean;
  /** The asker checks signatures itself. */
  readonly isChecking: boolean;
  /** With EDNS: the largest datagram that the asker takes. */
  readonly udpBytes?: number;
}

export function parse(bytes: Uint8Array): packet.DecodedPacket | undefined {
  try {
    // eslint-disable-next-line no-restricted-globals -- the library reads nothing else
    return packet.decode(Buffer.from(bytes));
  } catch {
    return undefined;
  }
}

/** Undefined for what deserves no answer. */
export function readQuery(bytes: Uint8Array): Query | undefined {
  const message = bytes.length <= MAX_QUERY_BYTES ? parse(bytes) : undefined;
  if (message?.type !== 'query' || message.questions?.length !== 1) return undefined;
  // The library could not write such a name back as it came.
  if (!PLAIN_NAME.test(message.questions[0].name)) return undefined;
  return {
    bytes,
    question: message.questions[0],
    isStandard: (bytes[2] & 0x78) === 0,
    isChecking: message.flag_cd,
    udpBytes: message.additionals?.find((record) => record.type === 'OPT')?.udpPayloadSize,
  };
}

export function queryFor(question: packet.Question): Query {
  return readQuery(packet.encode({ flags: packet.RECURSION_DESIRED, questions: [question] }))!;
}

export function replyTo(
  query: Query,
  code: number,
  answers: packet.Answer[] = [],
  flags = 0,
): Uint8Array {
  const echoed = readUint(query.bytes, 2, 2) & packet.RECURSION_DESIRED;
  const edns = { type: 'OPT', name: '.', udpPayloadSize: UDP_BYTES.most } as packet.OptAnswer;
  return packet.encode({
    type: 'response',
    id: readUint(query.bytes, 0, 2),
    flags: flags | echoed | packet.RECURSION_AVAILABLE | code,
    questions: [query.question],
    answers,
    additionals: query.udpBytes === undefined ? [] : [edns],
  });
}

/** What is too long for a datagram tells the asker to come by TCP. */
export function fitDatagram(query: Query, reply: Uint8Array): Uint8Array {
  const room = Math.min(UDP_BYTES.most, Math.max(UDP_BYTES.plain, query.udpBytes ?? 0));
  return reply.length <= room ? reply : replyTo(query, Code.Ok, [], packet.TRUNCATED_RESPONSE);
}

export function withId(message: Uint8Array, id: Uint8Array): Uint8Array {
  return concat(id.subarray(0, 2), message.subarray(2));
}

export function codeOf(reply: Uint8Array): number {
  return reply[3] & 15;
}

export function isTruncated(reply: Uint8Array): boolean {
  return (readUint(reply, 2, 2) & packet.TRUNCATED_RESPONSE) !== 0;
}

/** Whether it has the query's id and question. */
export function answers(reply: Uint8Array, { bytes, question }: Query): boolean {
  if (reply.length < HEADER_BYTES || !(reply[2] & RESPONSE_FLAG)) return false;
  // Only the question is read: the records are the asker's affair, and may be cut short.
  const counts = concat(reply.subarray(0, 6), new Uint8Array(6), reply.subarray(HEADER_BYTES));
  const echoed = parse(counts)?.questions?.[0];
  return (
    readUint(reply, 0, 2) === readUint(bytes, 0, 2) &&
    echoed?.type === question.type &&
    echoed.name.toLowerCase() === question.name.toLowerCase()
  );
}

export function framed(message: Uint8Array): Uint8Array {
  return concat(uintBytes(message.length, 2), message);
}

/** Over TCP, each message has its length in front. The result takes a stream's pieces. */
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
