/** The way in: what is checked of a file as a whole, before its first line is parsed. */
import { BYTE_ORDER_MARK, decodeUtf16, decodeUtf8, encodeUtf8 } from './encoding.ts';
import { lineAt, UciError } from './error.ts';
import type { UciFile } from './model.ts';
import { parseLines } from './parse.ts';
import { collectSections } from './sections.ts';

export const MAX_UCI_BYTES = 1 << 20;

export function readUci(bytes: Uint8Array): UciFile {
  checkSize(bytes.length);
  const utf16 = decodeUtf16(bytes);
  if (utf16 === null) return parseUci(decodeUtf8(bytes));
  return withEncodingWarning(parseText(utf16), 'is in UTF-16');
}

export function parseUci(text: string): UciFile {
  if (!text.startsWith(BYTE_ORDER_MARK)) return parseText(text);
  return withEncodingWarning(parseText(text.slice(1)), 'starts with a byte-order mark');
}

function parseText(text: string): UciFile {
  checkSize(text.length);
  checkSize(encodeUtf8(text).length);
  const nul = text.indexOf('\0');
  if (nul >= 0) {
    const hint = 'The file is damaged, or is not text. Save it as UTF-8.';
    throw new UciError(lineAt(text, nul), 'NUL byte', hint);
  }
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
