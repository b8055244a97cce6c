/**
 * Applies changes to a file's text. Lines without a change are copied as they are. A changed line
 * that held several statements gets a line for each, since uci's ";" cannot follow just anything.
 */
import type { LogicalLine, Statement, UciFile } from './model.ts';

export interface Change {
  /** New options to put on lines of their own around the statement. */
  readonly before?: readonly string[];
  readonly after?: readonly string[];
  /** What the statement becomes. Null removes it. */
  readonly source?: string | null;
  /** Leaves a removed statement's trailing comment behind, on a line of its own. */
  readonly keepsComment?: boolean;
}

export type Changes = ReadonlyMap<Statement, Change>;

/** How the file's author writes, for new lines to match. */
interface Style {
  readonly indent: string;
  readonly newline: string;
}

export function splice(file: UciFile, changes: Changes, lines = file.lines): string {
  const style = styleOf(file);
  const pieces = lines.map((line) => {
    const isChanged = line.statements.some((statement) => changes.has(statement));
    return isChanged ? rewriteLine(line, changes, style) : line.source;
  });
  return pieces.join('');
}

export function appendSection(file: UciFile, header: string, options: readonly string[]): string {
  const style = styleOf(file);
  const earlier = file.lines.map((line) => terminateLine(line, style));
  const last = file.lines.at(-1);
  const gap = last === undefined || isBlank(last) ? [] : [''];
  const added = [...gap, header, ...options.map((option) => style.indent + option)];
  return earlier.join('') + added.map((line) => line + style.newline).join('');
}

/** The lines that stay when `statements` go with the comments and blank lines among them. */
export function linesAround(file: UciFile, statements: ReadonlySet<Statement>): LogicalLine[] {
  const kept: LogicalLine[] = [];
  let filler: LogicalLine[] = [];
  let isAfterRemoval = false;

  function keepFiller(isAtEnd: boolean): void {
    // Of the blank lines on both sides of a removed section, one is enough.
    if (isAfterRemoval) {
      const previous = kept.at(-1);
      const isBlankNext = filler.length > 0 ? isBlank(filler[0]) : isAtEnd;
      if (isBlankNext && previous === undefined) filler.shift();
      else if (isBlankNext && previous && isBlank(previous)) kept.pop();
    }
    for (const line of filler) kept.push(line);
  }

  for (const line of file.lines) {
    if (line.statements.length === 0) {
      filler.push(line);
      continue;
    }
    const isRemoved = line.statements.every((statement) => statements.has(statement));
    if (!(isAfterRemoval && isRemoved && isOption(line.statements[0]))) keepFiller(false);
    if (!isRemoved) kept.push(line);
    filler = [];
    isAfterRemoval = isRemoved;
  }
  keepFiller(true);
  return kept;
}

/** A newline alone may not do: the last line can end in a backslash or a ";". */
function terminateLine(line: LogicalLine, style: Style): string {
  if (line.newline !== '') return line.source;
  if (line.statements.length === 0) return line.source + style.newline;
  return rewriteLine(line, new Map(), style);
}

function rewriteLine(line: LogicalLine, changes: Changes, style: Style): string {
  const [first] = line.statements;
  const optionIndent = isOption(first) ? indentOf(line) : style.indent;
  const output: string[] = [];
  let lastSurvivor = -1;
  let keepsComment = false;

  for (const statement of line.statements) {
    const change = changes.get(statement) ?? {};
    const { before = [], after = [], source = statement.source } = change;
    let indent = isOption(statement) ? optionIndent : '';
    if (statement === first) indent = indentOf(line);

    for (const option of before) output.push(optionIndent + option);
    if (source !== null) {
      lastSurvivor = output.length;
      output.push(indent + protectTrailingCr(source));
    }
    for (const option of after) output.push(optionIndent + option);
    keepsComment ||= change.keepsComment === true;
  }

  const comment = line.trailer.trimStart();
  if (lastSurvivor >= 0) output[lastSurvivor] += line.trailer;
  else if (keepsComment && comment !== '') output.push(indentOf(line) + comment);
  return output.map((text) => text + (line.newline || style.newline)).join('');
}

/** An escaped CR directly before a newline would read as a backslash that joins lines. */
function protectTrailingCr(source: string): string {
  return source.endsWith('\r') ? `${source}''` : source;
}

function styleOf(file: UciFile): Style {
  const sample = file.lines.find((line) => line.statements.length && isOption(line.statements[0]));
  return { indent: sample ? indentOf(sample) : '\t', newline: file.lines.at(0)?.newline || '\n' };
}

function indentOf(line: LogicalLine): string {
  return line.source.slice(0, line.source.search(/[^ \t]|$/));
}

function isBlank(line: LogicalLine): boolean {
  return line.source.trim() === '';
}

function isOption(statement: Statement): boolean {
  return statement.keyword === 'option' || statement.keyword === 'list';
}
