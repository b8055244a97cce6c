/**
 * The DNS wire format (RFC 1035, section 4). A label may hold any byte, a dot included, so a name
 * is a list of labels and never one string.
 */
import { concat, mapKey, readUint, uintBytes } from '../../core/index.ts';

export const HEADER_BYTES = 12;
const MAX_NAME_BYTES = 255;
const MAX_LABEL_BYTES = 63;
const POINTER = 0xc000;

export const RecordType = {
  A: 1,
  NS: 2,
  CNAME: 5,
  SOA: 6,
  PTR: 12,
  AAAA: 28,
  DNAME: 39,
  OPT: 41,
  IXFR: 251,
  AXFR: 252,
  ANY: 255,
} as const;

export const RecordClass = { IN: 1, ANY: 255 } as const;

/** Each character of a label stands for one byte. The root has no labels. */
export type Name = readonly string[];

export interface Question {
  readonly name: Name;
  readonly type: number;
  readonly class: number;
}

export interface ResourceRecord extends Question {
  readonly ttl: number;
  /** RDATA. That of a CNAME or DNAME is decompressed; others may hold compression pointers. */
  readonly data: Uint8Array;
}

export interface Message {
  readonly id: number;
  readonly flags: number;
  readonly questions: readonly Question[];
  readonly answers: readonly ResourceRecord[];
  readonly authorities: readonly ResourceRecord[];
  readonly additionals: readonly ResourceRecord[];
}

/** Only ASCII letters have a case (RFC 4343). */
export function lowerCase(name: Name): Name {
  return name.map((label) => label.replace(/[A-Z]/g, (letter) => letter.toLowerCase()));
}

export function isSameName(a: Name, b: Name): boolean {
  return a.length === b.length && a.every((label, i) => label === b[i]);
}

/** The labels in front of `zone`, or undefined for a name outside it. */
export function relativeTo(zone: Name, name: Name): Name | undefined {
  const depth = name.length - zone.length;
  return depth >= 0 && isSameName(name.slice(depth), zone) ? name.slice(0, depth) : undefined;
}

/** Undefined if the message is malformed. */
export function decodeMessage(bytes: Uint8Array): Message | undefined {
  return read(bytes, (reader) => reader.message());
}

/** Reads no further than the question, since a truncated reply may end anywhere after it. */
export function decodeQuestion(bytes: Uint8Array): Question | undefined {
  return read(bytes, (reader) => {
    const questionCount = readUint(reader.take(HEADER_BYTES), 4, 2);
    return questionCount === 1 ? reader.question() : undefined;
  });
}

export function encodeMessage(message: Partial<Message>): Uint8Array {
  const {
    id = 0,
    flags = 0,
    questions = [],
    answers = [],
    authorities = [],
    additionals = [],
  } = message;
  const counts = [questions, answers, authorities, additionals].map(({ length }) => length);
  const asked = questions.at(0)?.name;
  const encodeOwner = (name: Name): Uint8Array =>
    name.length > 0 && asked && isSameName(name, asked)
      ? uintBytes(POINTER | HEADER_BYTES, 2)
      : encodeName(name);
  const encodeRecord = (record: ResourceRecord): Uint8Array =>
    concat(
      encodeOwner(record.name),
      uint16s(record.type, record.class),
      uintBytes(record.ttl, 4),
      uint16s(record.data.length),
      record.data,
    );
  return concat(
    uint16s(id, flags, ...counts),
    ...questions.map((one) => concat(encodeName(one.name), uint16s(one.type, one.class))),
    ...[...answers, ...authorities, ...additionals].map(encodeRecord),
  );
}

export function encodeName(name: Name): Uint8Array {
  const labels = name.map((label) => [label.length, ...[...label].map((c) => c.charCodeAt(0))]);
  return concat(...labels, [0]);
}

function uint16s(...values: number[]): Uint8Array {
  return concat(...values.map((value) => uintBytes(value, 2)));
}

class Malformed extends Error {}

function read<T>(bytes: Uint8Array, step: (reader: Reader) => T): T | undefined {
  try {
    return step(new Reader(bytes, 0));
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}

class Reader {
  constructor(
    private readonly bytes: Uint8Array,
    private offset: number,
  ) {}

  take(length: number): Uint8Array {
    if (this.offset + length > this.bytes.length) throw new Malformed();
    this.offset += length;
    return this.bytes.subarray(this.offset - length, this.offset);
  }

  message(): Message {
    const [id, flags, ...counts] = Array.from({ length: 6 }, () => this.uint(2));
    const questions = Array.from({ length: counts[0] }, () => this.question());
    const [answers, authorities, additionals] = counts
      .slice(1)
      .map((length) => Array.from({ length }, () => this.record()));
    return { id, flags, questions, answers, authorities, additionals };
  }

  question(): Question {
    return { name: this.name(), type: this.uint(2), class: this.uint(2) };
  }

  private record(): ResourceRecord {
    const head = this.question();
    const ttl = this.uint(4);
    const length = this.uint(2);
    const target = new Reader(this.bytes, this.offset);
    const data = this.take(length);
    const isAlias = head.type === RecordType.CNAME || head.type === RecordType.DNAME;
    return { ...head, ttl, data: isAlias ? encodeName(target.name()) : data };
  }

  /** Each step adds a label or follows a pointer, so a limit on the steps ends any loop. */
  private name(): Name {
    const labels: string[] = [];
    let cursor: Reader | undefined;
    let nameBytes = 1;
    for (let step = 0; step < MAX_NAME_BYTES && nameBytes <= MAX_NAME_BYTES; step++) {
      const reader: Reader = cursor ?? this;
      const length = reader.uint(1);
      if (length === 0) return labels;
      if (length <= MAX_LABEL_BYTES) {
        labels.push(mapKey(reader.take(length)));
        nameBytes += 1 + length;
        continue;
      }
      const target = ((length << 8) | reader.uint(1)) - POINTER;
      if (target < HEADER_BYTES || target >= reader.offset - 2) break;
      cursor = new Reader(this.bytes, target);
    }
    throw new Malformed();
  }

  private uint(length: number): number {
    return readUint(this.take(length), 0, length);
  }
}
