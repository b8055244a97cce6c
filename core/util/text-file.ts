/**
 * The one decoder for files that people edit. It reads UTF-8 and UTF-16, with or without a
 * byte-order mark, and never guesses a code page. OpenWrt's Node may lack ICU, so it asks
 * TextDecoder for UTF-8 alone.
 */
import { UsageError } from './errors.ts';
import { fromUtf8 } from './bytes.ts';

const BYTE_ORDER_MARK = 0xfeff;
const REPLACEMENT_CHARACTER = '\ufffd';
const UNITS_PER_CALL = 4096;
const STRAY_BYTE_BASE = 0xdc00;
const STRAY_BYTE = /([\udc80-\udcff])/u;
const LONE_SURROGATE = /[\ud800-\udfff]/u;
/** By sequence length. Anything smaller is an overlong form. */
const SMALLEST_CODE_POINT = [0, 0, 0x80, 0x800, 0x10000];

/** The message never quotes the text: any of it may be part of a password. */
export class EncodingError extends UsageError {
  readonly line: number;

  constructor(
    text: string,
    offset: number,
    readonly reason: string,
    readonly remedy: string,
  ) {
    const line = text.slice(0, offset).split(/\r\n?|\n/).length;
    super(`line ${line}: ${reason}. ${remedy}`);
    this.line = line;
  }
}

interface DecodedText {
  /** Without its byte-order mark. */
  readonly text: string;
  readonly isUtf16: boolean;
  readonly hasByteOrderMark: boolean;
}

/** Throws an EncodingError, which names the line and leaves it to the caller to name the file. */
export function decodeText(bytes: Uint8Array): string {
  const { text } = decodeKeepingStrayBytes(bytes);
  refuseNul(text);
  refuseStrayBytes(text);
  return text;
}

/**
 * For formats with comments, where an old code page does no harm. As in Python's "surrogateescape",
 * a byte that is not UTF-8 becomes a lone surrogate, which no valid text contains.
 */
export function decodeKeepingStrayBytes(bytes: Uint8Array): DecodedText {
  const utf16 = decodeUtf16(bytes);
  const marked = utf16 ?? decodeUtf8(bytes);
  // A tool that takes the mark for text saves it again behind its own.
  const text = marked.replace(/^\ufeff+/, '');
  return { text, isUtf16: utf16 !== null, hasByteOrderMark: text.length < marked.length };
}

export function refuseNul(text: string): void {
  const offset = text.indexOf('\0');
  if (offset < 0) return;
  const remedy = 'The file is damaged, or is not text. Save it as UTF-8.';
  throw new EncodingError(text, offset, 'NUL byte', remedy);
}

export function refuseStrayBytes(text: string): void {
  const offset = findMalformed(text);
  if (offset < 0) return;
  const remedy = 'It may be in a code page such as Windows-1252. Save it as UTF-8.';
  throw new EncodingError(text, offset, 'the text is neither UTF-8 nor UTF-16', remedy);
}

/** The offset of the first thing in `text` that is not a character, or -1. */
export function findMalformed(text: string): number {
  return text.search(LONE_SURROGATE);
}

function decodeUtf8(bytes: Uint8Array): string {
  const decoded = fromUtf8(bytes);
  if (!decoded.includes(REPLACEMENT_CHARACTER)) return decoded;

  let text = '';
  let offset = 0;
  while (offset < bytes.length) {
    const length = sequenceLength(bytes[offset]);
    const codePoint = decodeSequence(bytes, offset, length);
    text += String.fromCodePoint(codePoint ?? STRAY_BYTE_BASE + bytes[offset]);
    offset += codePoint === null ? 1 : length;
  }
  return text;
}

/** 0 if no sequence starts with this byte. */
function sequenceLength(lead: number): number {
  if (lead < 0x80) return 1;
  if (lead < 0xc0) return 0;
  if (lead < 0xe0) return 2;
  if (lead < 0xf0) return 3;
  return lead < 0xf8 ? 4 : 0;
}

function decodeSequence(bytes: Uint8Array, offset: number, length: number): number | null {
  if (length === 1) return bytes[offset];
  if (length === 0 || offset + length > bytes.length) return null;

  let codePoint = bytes[offset] & (0x7f >> length);
  for (const byte of bytes.subarray(offset + 1, offset + length)) {
    if ((byte & 0xc0) !== 0x80) return null;
    codePoint = (codePoint << 6) | (byte & 0x3f);
  }
  const isSurrogate = codePoint >= 0xd800 && codePoint <= 0xdfff;
  const isInRange = codePoint >= SMALLEST_CODE_POINT[length] && codePoint <= 0x10ffff;
  return isInRange && !isSurrogate ? codePoint : null;
}

/** Gives stray bytes back as they were. */
export function encodeUtf8(text: string): Uint8Array {
  const encoder = new TextEncoder();
  const bytes = new Uint8Array(text.length * 3);
  let length = 0;
  for (const piece of text.split(STRAY_BYTE)) {
    if (STRAY_BYTE.test(piece)) bytes[length++] = piece.charCodeAt(0) - STRAY_BYTE_BASE;
    else length += encoder.encodeInto(piece, bytes.subarray(length)).written;
  }
  return bytes.slice(0, length);
}

/** Null if the bytes are not UTF-16. */
function decodeUtf16(bytes: Uint8Array): string | null {
  if (bytes.length < 2) return null;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const isAscii = (unit: number): boolean => unit > 0 && unit < 0x80;

  for (const isLittleEndian of [true, false]) {
    const first = view.getUint16(0, isLittleEndian);
    // Without a mark, go by the first character, which is ASCII in all of Weft's formats.
    if (first !== BYTE_ORDER_MARK && !isAscii(first)) continue;

    const units = new Uint16Array(bytes.length >> 1).map((_, index) =>
      view.getUint16(2 * index, isLittleEndian),
    );
    // One stray NUL can make UTF-8 start like UTF-16, but not go on like it.
    if (first !== BYTE_ORDER_MARK && !units.subarray(1).some(isAscii)) continue;

    const text = textOf(units);
    const damage = bytes.length % 2 === 0 ? findMalformed(text) : text.length;
    if (damage < 0) return text;
    throw new EncodingError(text, damage, 'damaged UTF-16', 'Save the file again as UTF-8.');
  }
  return null;
}

function textOf(units: Uint16Array): string {
  let text = '';
  for (let start = 0; start < units.length; start += UNITS_PER_CALL) {
    text += String.fromCharCode(...units.subarray(start, start + UNITS_PER_CALL));
  }
  return text;
}
