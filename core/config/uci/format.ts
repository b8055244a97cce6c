/** Serializes a file: as bytes, as plain data, and as `uci export` prints it. */
import { encodeUtf8 } from '../../util/text-file.ts';
import type { UciFile, UciSection, UciValue } from './model.ts';
import { formatHeader, formatOption } from './syntax.ts';

interface PlainSection {
  type: string;
  name: string | null;
  options: Record<string, UciValue>;
}

/** UTF-8 without a byte-order mark, whatever the file was read from, so that uci reads it. */
export function encodeUci(file: UciFile): Uint8Array {
  return encodeUtf8(file.text);
}

export function dumpUci(file: UciFile): { sections: PlainSection[] } {
  return { sections: file.sections.map(dumpSection) };
}

function dumpSection({ type, name, options }: UciSection): PlainSection {
  const entries = Array.from(options, ([key, option]) => [key, option.value] as const);
  // Unlike assignment, this makes "__proto__" an ordinary key.
  return { type, name, options: Object.fromEntries(entries) };
}

/** What `uci export` prints after its package line. */
export function formatUci(file: UciFile): string {
  return `${file.sections.map(formatSection).join('')}\n`;
}

function formatSection({ type, name, options }: UciSection): string {
  const statements = [...options].flatMap(([key, option]) => formatOption(key, option.value));
  const body = statements.map((statement) => `\t${statement}\n`).join('');
  return `\n${formatHeader(type, name)}\n${body}`;
}
