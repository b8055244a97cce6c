/** Netlink's framing (RFC 3549): a header, a fixed part, and attributes, all in the CPU's byte order. */
import { concat, fromUtf8, utf8 } from '../../../core/index.ts';

const HEADER_BYTES = 16;
const ATTRIBUTE_HEADER_BYTES = 4;
/** The other bits say that an attribute is nested, or big-endian. */
const ATTRIBUTE_TYPE_MASK = 0x3fff;
const IS_LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

export const Flag = {
  Request: 0x1,
  Ack: 0x4,
  Replace: 0x100,
  Dump: 0x300,
  Create: 0x400,
  Append: 0x800,
} as const;

export interface Message {
  readonly type: number;
  readonly flags: number;
  readonly body: Uint8Array;
}

/** Each attribute's value by its type. An undefined value is not encoded. */
export type Attributes = Record<number, Uint8Array | undefined>;

const u16 = (value: number): Uint8Array => new Uint8Array(Uint16Array.of(value).buffer);
export const u32 = (value: number): Uint8Array => new Uint8Array(Uint32Array.of(value).buffer);
export const cString = (text: string): Uint8Array => utf8(`${text}\0`);

export function readU32(bytes: Uint8Array, offset = 0): number {
  return viewOf(bytes).getUint32(offset, IS_LITTLE_ENDIAN);
}

export function readCString(bytes: Uint8Array): string {
  const end = bytes.indexOf(0);
  return fromUtf8(end < 0 ? bytes : bytes.subarray(0, end));
}

export function encodeMessage({ type, flags, body }: Message): Uint8Array {
  const sequenceAndPort = new Uint8Array(8);
  return concat(u32(HEADER_BYTES + body.length), u16(type), u16(flags), sequenceAndPort, body);
}

export function decodeMessages(datagram: Uint8Array): Message[] {
  const messages: Message[] = [];
  for (let offset = 0; offset + HEADER_BYTES <= datagram.length;) {
    const length = readU32(datagram, offset);
    if (length < HEADER_BYTES || offset + length > datagram.length) break;
    messages.push({
      type: readU16(datagram, offset + 4),
      flags: readU16(datagram, offset + 6),
      body: datagram.subarray(offset + HEADER_BYTES, offset + length),
    });
    offset += aligned(length);
  }
  return messages;
}

export function encodeAttributes(attributes: Attributes): Uint8Array {
  const encoded = Object.entries(attributes).flatMap(([type, value]) => {
    if (!value) return [];
    const padding = new Uint8Array(aligned(value.length) - value.length);
    return [u16(ATTRIBUTE_HEADER_BYTES + value.length), u16(Number(type)), value, padding];
  });
  return concat(...encoded);
}

export function decodeAttributes(bytes: Uint8Array): Attributes {
  const attributes: Attributes = {};
  for (let offset = 0; offset + ATTRIBUTE_HEADER_BYTES <= bytes.length;) {
    const length = readU16(bytes, offset);
    if (length < ATTRIBUTE_HEADER_BYTES) break;
    const type = readU16(bytes, offset + 2) & ATTRIBUTE_TYPE_MASK;
    attributes[type] = bytes.subarray(offset + ATTRIBUTE_HEADER_BYTES, offset + length);
    offset += aligned(length);
  }
  return attributes;
}

function readU16(bytes: Uint8Array, offset: number): number {
  return viewOf(bytes).getUint16(offset, IS_LITTLE_ENDIAN);
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function aligned(length: number): number {
  return (length + 3) & ~3;
}
