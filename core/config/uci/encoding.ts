/**
 * Bytes to text and back. Decoding is done here because OpenWrt's Node may lack ICU, and because
 * a comment in an old code page must survive an edit: as in Python's "surrogateescape", a byte
 * that is not UTF-8 becomes a lone surrogate, which no valid text contains.
 */
import { lineAt, UciError } from './error.ts';

export const BYTE_ORDER_MARK = '\ufeff';

const STRAY_BYTE_BASE = 0xdc00;
const STRAY_BYTE = /([\udc80-\udcff])/u;
const LONE_SURROGATE = /[\ud800-\udfff]/u;
/** By sequence length. Anything smaller is an overlong form. */
const SMALLEST_CODE_POINT = [0, 0, 0x80, 0x800, 0x10000];

/** The offset of the first thing in `text` that is not a character, or -1. */
export function findMalformed(text: string): number {
  return text.search(LONE_SURROGATE);
}

export function decodeUtf8(bytes: Uint8Array): string {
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

/** The text without its byte-order mark, or null if the bytes are not UTF-16. */
export function decodeUtf16(bytes: Uint8Array): string | null {
  if (bytes.length < 2) return null;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

  for (const isLittleEndian of [true, false]) {
    const first = view.getUint16(0, isLittleEndian);
    const isMarked = first === BYTE_ORDER_MARK.charCodeAt(0);
    // Without a mark, go by the first character, which is ASCII in every valid file.
    if (!isMarked && first >= 0x80) continue;

    const text = readCodeUnits(view, isLittleEndian);
    // One stray NUL can make UTF-8 start like UTF-16, but not go on like it.
    if (!isMarked && !/\n|config|"/.test(text)) continue;

    const damage = bytes.length % 2 === 0 ? findMalformed(text) : text.length;
    if (damage >= 0) {
      throw new UciError(lineAt(text, damage), 'damaged UTF-16', 'Save the file again as UTF-8.');
    }
    return isMarked ? text.slice(1) : text;
  }
  return null;
}

function readCodeUnits(view: DataView, isLittleEndian: boolean): string {
  let text = '';
  for (let offset = 0; offset + 2 <= view.byteLength; offset += 2) {
    text += String.fromCharCode(view.getUint16(offset, isLittleEndian));
  }
  return text;
}
