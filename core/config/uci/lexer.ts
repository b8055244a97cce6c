/** Splits lines into words exactly as OpenWrt's `uci` does, oddities included. */
import { UciError } from './error.ts';
import { CARRIAGE_RETURN_HINT, explainOpenQuote } from './hints.ts';

export interface Word {
  /** With quotes and backslashes resolved. */
  readonly text: string;
  /** The characters of `text` that stood outside quotes. */
  readonly unquoted: string;
  /** As written; '' if there was no word. */
  readonly source: string;
  readonly start: number;
  readonly line: number;
  /** The character that ended an unquoted word early and took the rest of the line with it. */
  readonly cutBy: '#' | ';' | null;
}

const END_OF_LINE = '';
const BLANKS = new Set(' \t');
const SPACES = new Set(' \t\n\v\f\r');
const WORD_ENDS = new Set([...SPACES, '#', ';', END_OF_LINE]);

export class Lexer {
  line = 0;
  position = 0;
  /** What was skipped at the end of this logical line, from its "#" or ";" on. */
  skipped = '';
  /** False if the file ended where a backslash had asked for another line. */
  isLineComplete = true;

  /** Just past the current physical line and its newline. */
  private lineEnd = 0;
  private logicalStart = { position: 0, line: 0 };

  constructor(private readonly text: string) {}

  /** Moves to the first word of the next logical line. False at the end of the file. */
  startLine(): boolean {
    if (!this.advanceLine()) return false;
    this.logicalStart = { position: this.position, line: this.line };
    this.skipped = '';
    this.skip(SPACES);
    return true;
  }

  get isAtLineEnd(): boolean {
    return this.position === this.lineEnd;
  }

  /** '' if the line has no more. Keywords know no quotes, and only a blank ends one. */
  readKeyword(): string {
    this.skip(BLANKS);
    if (this.peek() === '#') this.skipRestOfLine();
    const start = this.position;
    while (!this.isAtLineEnd && !BLANKS.has(this.peek())) this.position++;
    return this.text.slice(start, this.position);
  }

  /** A missing word, a ";" and an empty pair of quotes all read as an empty word. */
  readWord(): Word {
    this.skip(SPACES);
    const { position: start, line } = this;
    if (this.peek() === ';') {
      this.position++;
      return { text: '', unquoted: '', source: '', start, line, cutBy: null };
    }

    let text = '';
    let unquoted = '';
    let end = start;
    let endsUnquoted = false;
    while (!WORD_ENDS.has(this.peek())) {
      if (this.joinLines()) continue;
      endsUnquoted = this.peek() !== "'" && this.peek() !== '"';
      const part = endsUnquoted ? this.readEscapable() : this.readQuoted();
      text += part;
      if (endsUnquoted) unquoted += part;
      end = this.position;
    }

    const isVerbatim = text.length === this.position - start;
    const cutBy = this.finishWord(isVerbatim);
    const source = this.text.slice(start, end);
    return { text, unquoted, source, start, line, cutBy: endsUnquoted ? cutBy : null };
  }

  /** A ";" separates statements, except that after a verbatim word uci takes it for a "#". */
  private finishWord(isVerbatim: boolean): Word['cutBy'] {
    const next = this.peek();
    if (next === '#' || (next === ';' && isVerbatim)) {
      this.skipRestOfLine();
      return next;
    }
    if (SPACES.has(next)) this.position++;
    return null;
  }

  private readQuoted(): string {
    const quoteLine = this.line;
    const quote = this.take();
    let text = '';
    while (this.peek() !== quote) {
      if (this.isAtLineEnd) {
        if (this.advanceLine()) continue;
        const { position, line } = this.logicalStart;
        const hint = explainOpenQuote(this.text.slice(position), line, quoteLine);
        throw new UciError(this.line, `EOF with unterminated ${quote}`, hint);
      }
      if (quote === "'") text += this.take();
      else if (!this.joinLines()) text += this.readEscapable();
    }
    this.position++;
    return text;
  }

  private readEscapable(): string {
    if (this.peek() === '\\') this.position++;
    return this.take();
  }

  /** Steps over a backslash that ends its line, if there is one here. */
  private joinLines(): boolean {
    if (this.peek() !== '\\') return false;
    const rest = this.text.slice(this.position + 1, this.lineEnd);
    if (rest !== '' && rest !== '\n' && rest !== '\r\n') return false;
    this.isLineComplete = this.advanceLine();
    return true;
  }

  private skipRestOfLine(): void {
    this.skipped = this.text.slice(this.position, this.lineEnd);
    this.position = this.lineEnd;
    // To uci, a file with CR line ends that starts with a comment is all comment.
    if (this.skipped.trimEnd().includes('\r')) {
      throw new UciError(this.line, 'carriage return in a comment', CARRIAGE_RETURN_HINT);
    }
  }

  private advanceLine(): boolean {
    this.position = this.lineEnd;
    if (this.position === this.text.length) return false;
    const newline = this.text.indexOf('\n', this.position);
    this.lineEnd = newline < 0 ? this.text.length : newline + 1;
    this.line++;
    return true;
  }

  private skip(characters: ReadonlySet<string>): void {
    while (characters.has(this.peek())) this.position++;
  }

  private peek(): string {
    return this.isAtLineEnd ? END_OF_LINE : this.text[this.position];
  }

  private take(): string {
    return this.text[this.position++];
  }
}
