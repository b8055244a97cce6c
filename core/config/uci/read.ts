/** Reads a file, checking its size and encoding before its first line is parsed. */
import {
  EncodingError,
  decodeKeepingStrayBytes,
  encodeUtf8,
  refuseNul,
} from '../../util/text-file.ts';
import { UciError } from './error.ts';
import type { UciFile } from './model.ts';
import { parseLines } from './parse.ts';
import { collectSections } from './sections.ts';

export const MAX_UCI_BYTES = 1 << 20;

const HAS_BYTE_ORDER_MARK = 'starts with a byte-order mark';

export function readUci(bytes: Uint8Array): UciFile {
  checkSize(bytes.length);
  const { text, isUtf16, hasByteOrderMark } = asUciError(() => decodeKeepingStrayBytes(bytes));
  const file = parseText(text);
  if (isUtf16) return withEncodingWarning(file, 'is in UTF-16');
  return hasByteOrderMark ? withEncodingWarning(file, HAS_BYTE_ORDER_MARK) : file;
}

export function parseUci(text: string): UciFile {
  if (!text.startsWith('\ufeff')) return parseText(text);
  return withEncodingWarning(parseText(text.slice(1)), HAS_BYTE_ORDER_MARK);
}

function asUciError<T>(step: () => T): T {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof EncodingError)) throw error;
    throw new UciError(error.line, error.reason, error.remedy);
  }
}

function parseText(text: string): UciFile {
  checkSize(text.length);
  checkSize(encodeUtf8(text).length);
  asUciError(() => refuseNul(text));
  const { lines, warnings } = parseLines(text);
  return { text, sections: collectSections(lines), warnings, lines };
}

function checkSize(size: number): void {
  if (size <= MAX_UCI_BYTES) return;
  throw new UciError(1, 'file too large', `A config may have at most ${MAX_UCI_BYTES} bytes.`);
}

function withEncodingWarning(file: UciFile, problem: string): UciFile {
  const remedy = 'Save it as plain UTF-8.';
  const message = `the file ${problem}, which OpenWrt's own uci would not accept. ${remedy}`;
  return { ...file, warnings: [{ line: 1, message }, ...file.warnings] };
}
