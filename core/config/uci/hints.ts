/** Says what probably went wrong, without repeating text that may be part of a password. */
import { didYouMean } from '../../util/suggest.ts';
import type { Word } from './lexer.ts';
import { KEYWORDS, type Keyword } from './model.ts';
import { NAME_RULE } from './syntax.ts';

const CURLY_QUOTE = /[\u2018-\u201f\u00ab\u00bb]/;
const NO_BREAK_SPACE = /[\u00a0\u2007\u202f]/;
const INVISIBLE = /[\u00a0\u00ad\u1680\u2000-\u200f\u2028-\u202f\u205f\u2060\u3000\ufeff]/;

const CURLY_QUOTE_HINT = `Curly quotes do not quote anything: retype them as straight ones (').`;
export const CARRIAGE_RETURN_HINT =
  'A carriage return (CR) alone does not end a line: save the file with LF line ends.';

const USAGE: Record<Keyword, string> = {
  config: "config TYPE 'NAME'",
  option: "option NAME 'VALUE'",
  list: "list NAME 'VALUE'",
  package: 'package NAME',
};

export function explainUsage(keyword: Keyword): string {
  return `Write: ${USAGE[keyword]}`;
}

/** Names a character that word processors and web pages put in place of a quote or a space. */
export function explainLookalike(text: string): string | undefined {
  return CURLY_QUOTE.test(text) ? CURLY_QUOTE_HINT : explainInvisible(text);
}

function explainInvisible(text: string): string | undefined {
  const character = INVISIBLE.exec(text)?.[0];
  if (character === undefined) return undefined;
  const kind = NO_BREAK_SPACE.test(character) ? 'a no-break space' : 'an invisible space';
  const code = character.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  return `There is ${kind} (U+${code}) here: delete it, or type an ordinary space instead.`;
}

export function explainKeyword(word: string): string {
  const lookalike = explainLookalike(word);
  if (lookalike !== undefined) return lookalike;

  const trimmed = word.trim();
  if (trimmed === '') return 'Remove the ";" or the empty quotes at the end of the line.';
  if (trimmed.includes('\r')) return CARRIAGE_RETURN_HINT;
  if (/^(;|\/[/*])/.test(trimmed)) return 'A comment starts with "#".';

  const keyword = KEYWORDS.find((candidate) => candidate === trimmed);
  if (keyword !== undefined) return explainUsage(keyword);
  return `A line starts with "config", "option" or "list".${didYouMean(trimmed, KEYWORDS)}`;
}

export function explainName(name: Word): string {
  if (name.text.includes('\n')) return explainMissingQuote(name.source, name.line);
  return explainLookalike(name.text) ?? NAME_RULE;
}

/** `source` is the statement so far; `words` are its second argument and the surplus one. */
export function explainExtraWord(keyword: Keyword, source: string, words: readonly Word[]): string {
  if (/\r[^\n]/.test(source)) return CARRIAGE_RETURN_HINT;
  const lookalike = explainLookalike(words.map((word) => word.unquoted).join(''));
  if (lookalike !== undefined) return lookalike;

  const [value, surplus] = words;
  if (value.text.includes('\n')) return explainMissingQuote(value.source, value.line);
  if (surplus.line > value.line) return 'Do not indent the line after a backslash.';
  if (keyword === 'list') return 'Give each item a "list" line, and quote one that has spaces.';
  if (keyword === 'option' && value.source === '=') return `Leave out the "=".`;
  if (keyword === 'option') return 'Put quotes round a value that has spaces.';
  return explainUsage(keyword);
}

/** `source` runs from the start of the logical line to the end of the file. */
export function explainOpenQuote(source: string, firstLine: number, quoteLine: number): string {
  const hint = `The quote opened on line ${quoteLine} is never closed.`;
  // One missing quote turns all later ones inside out, so the last is rarely to blame.
  return `${hint} ${explainMissingQuote(source, firstLine)}`;
}

function explainMissingQuote(source: string, line: number): string {
  const question = `Is a quote missing on line ${line}?`;
  const [firstLine] = source.split('\n', 1);
  return CURLY_QUOTE.test(firstLine) ? `${question} ${CURLY_QUOTE_HINT}` : question;
}

/** A warning for a word that ended sooner than it seems to. `skipped` is what was lost. */
export function warnOfCut(word: Word, skipped: string): string | undefined {
  const isHarmless = /^;\s*(#|$)/.test(skipped);
  if (word.cutBy === null || isHarmless) return undefined;
  const remedy = 'Put quotes round a value that contains it, or a space before it.';
  return `the rest of the line is ignored from the unquoted "${word.cutBy}" on. ${remedy}`;
}

/** A warning for a value that parses, but probably not as it was meant to. */
export function warnOfValue(name: string, value: Word, skipped: string): string | undefined {
  if (value.source === '' && /^#\S/.test(skipped)) {
    return `"${name}" has no value, as "#" starts a comment. Put quotes round the value.`;
  }
  if (CURLY_QUOTE.test(value.source.charAt(0))) {
    return `the value of "${name}" includes its curly quotes. ${CURLY_QUOTE_HINT}`;
  }
  const invisible = explainInvisible(value.unquoted + value.text.charAt(0) + value.text.slice(-1));
  return invisible && `the value of "${name}" is not what it looks like. ${invisible}`;
}
