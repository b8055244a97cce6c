/** Words to statements. The checks come in the order of uci's, so the same error is met first. */
import { findMalformed } from '../../util/text-file.ts';
import { lineAt, UciError } from './error.ts';
import * as hints from './hints.ts';
import { Lexer, type Word } from './lexer.ts';
import {
  KEYWORDS,
  type Keyword,
  type LogicalLine,
  type Statement,
  type UciWarning,
} from './model.ts';
import { isName, isPackageName, isType, TYPE_RULE } from './syntax.ts';

export function parseLines(text: string): { lines: LogicalLine[]; warnings: UciWarning[] } {
  const parser = new Parser(text);
  return { lines: parser.readLines(), warnings: parser.warnings };
}

class Parser {
  readonly warnings: UciWarning[] = [];

  private readonly lexer: Lexer;
  private readonly sectionTypes = new Map<string, string>();
  private isInSection = false;

  constructor(private readonly text: string) {
    this.lexer = new Lexer(text);
  }

  readLines(): LogicalLine[] {
    const { lexer } = this;
    const lines: LogicalLine[] = [];
    for (let start = 0; lexer.startLine(); start = lexer.position) {
      const statements: Statement[] = [];
      for (let word = lexer.readKeyword(); word !== ''; word = lexer.readKeyword()) {
        statements.push(this.readStatement(word));
      }
      const source = this.text.slice(start, lexer.position);
      const newline = lexer.isLineComplete ? newlineOf(source) : '';
      lines.push({ source, statements, trailer: trailerOf(source, lexer.skipped), newline });
    }
    return lines;
  }

  private readStatement(firstWord: string): Statement {
    const { line, position } = this.lexer;
    const start = position - firstWord.length;
    const keyword = this.checkKeyword(firstWord);
    const key = this.readKey(keyword);
    const value = keyword === 'package' ? null : this.readWord();
    if (keyword === 'config' && value?.text) this.checkName(value, isName);

    const surplus = this.readWord();
    if (surplus.text !== '') {
      const soFar = this.text.slice(start, surplus.start + 1);
      const hint = hints.explainExtraWord(keyword, soFar, [value ?? key, surplus]);
      this.fail('too many arguments', hint);
    }

    if (value && keyword === 'config') this.openSection(key.text, value.text);
    else if (value) this.checkValue(key.text, value);

    const last = value?.source ? value : key;
    const source = this.text.slice(start, last.start + last.source.length);
    const valueOffset = last === value ? value.start - start : null;
    return { keyword, key: key.text, value: value?.text ?? '', line, source, valueOffset };
  }

  private checkKeyword(word: string): Keyword {
    const keyword = KEYWORDS.find((candidate) => word === candidate || word === candidate[0]);
    if (keyword === undefined) this.fail('invalid command', hints.explainKeyword(word));

    const command = keyword === 'list' ? 'option' : keyword;
    if (command === 'option' && !this.isInSection) {
      const hint = `Put a "config" line above it.`;
      this.fail('option/list command found before the first section', hint);
    }
    if (this.lexer.isAtLineEnd) this.fail(`${command} without name`, hints.explainUsage(keyword));
    return keyword;
  }

  private readKey(keyword: Keyword): Word {
    const key = this.readWord();
    if (key.text === '') this.fail('insufficient arguments', hints.explainUsage(keyword));

    if (keyword !== 'config') {
      this.checkName(key, keyword === 'package' ? isPackageName : isName);
    } else if (!isType(key.text)) {
      this.fail('invalid character in type field', hints.explainLookalike(key.text) ?? TYPE_RULE);
    }
    return key;
  }

  private checkName(word: Word, isValid: (text: string) => boolean): void {
    if (isValid(word.text)) return;
    this.fail('invalid character in name field', hints.explainName(word));
  }

  private openSection(type: string, name: string): void {
    this.isInSection = true;
    if (name === '') return;
    if ((this.sectionTypes.get(name) ?? type) !== type) {
      const reason = 'section of different type overwrites prior section with same name';
      this.fail(reason, `Rename one of the sections called "${name}".`);
    }
    this.sectionTypes.set(name, type);
  }

  private checkValue(name: string, value: Word): void {
    const malformed = findMalformed(value.source);
    if (malformed >= 0) {
      const line = lineAt(this.text, value.start + malformed);
      const hint = `The value of "${name}" is in another encoding: save the file as UTF-8.`;
      throw new UciError(line, 'invalid UTF-8', hint);
    }
    this.warn(value.line, hints.warnOfValue(name, value, this.lexer.skipped));
  }

  private readWord(): Word {
    const word = this.lexer.readWord();
    this.warn(this.lexer.line, hints.warnOfCut(word, this.lexer.skipped));
    return word;
  }

  private warn(line: number, message: string | undefined): void {
    if (message !== undefined) this.warnings.push({ line, message });
  }

  private fail(reason: string, hint: string): never {
    throw new UciError(this.lexer.line, reason, hint);
  }
}

function newlineOf(source: string): string {
  if (source.endsWith('\r\n')) return '\r\n';
  return source.endsWith('\n') ? '\n' : '';
}

function trailerOf(source: string, skipped: string): string {
  if (skipped === '') return '';
  const comment = skipped.slice(0, skipped.length - newlineOf(skipped).length);
  if (comment.startsWith(';')) {
    // Text lost to a ";" would come back to life after a quoted value, so it becomes a comment.
    return /^;[ \t]*(#|$)/.test(comment) ? comment.slice(1) : `#${comment}`;
  }
  const end = source.length - skipped.length;
  let start = end;
  while (source[start - 1] === ' ' || source[start - 1] === '\t') start--;
  return source.slice(start, end) + comment;
}
