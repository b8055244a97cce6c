/** Reads the syntax of cjdroute.conf: JSON with comments, byte strings, and commas that mean nothing. */
import { UsageError, decodeKeepingStrayBytes, encodeUtf8 } from '../../../core/index.ts';

export type Value = string | number | Value[] | Dictionary;
export type Dictionary = Map<string, Value>;

const MAX_DEPTH = 32;
const COMMENT = /\/\/.*|\/\*[^]*?\*\//y;
const STRING = /"((?:[^"\\\n]|\\.)*)"/y;
const NUMBER = /-?\d+/y;

/** Returns the file's UTF-8 bytes as one character each, whatever its encoding was. */
export function byteText(bytes: Uint8Array): string {
  return Buffer.from(encodeUtf8(decodeKeepingStrayBytes(bytes).text)).toString('latin1');
}

export function parseCjdroute(text: string): Dictionary {
  return new Reader(text).root();
}

class Reader {
  private offset = 0;

  constructor(private readonly text: string) {}

  root(): Dictionary {
    if (this.skipTo('{"') !== '{') this.fail('this is neither a cjdroute.conf nor a UCI file');
    return this.dictionary(1);
  }

  private dictionary(depth: number): Dictionary {
    const entries: Dictionary = new Map();
    const start = this.offset++;
    for (let next = this.skipTo('"}{[]'); next !== '}'; next = this.skipTo('"}{[]')) {
      if (next === undefined) this.fail('this "{" is never closed', start);
      if (next !== '"') this.fail(`expected a name in straight quotes, but found "${next}"`);
      const name = this.string();
      if (this.skipTo(':"}{[') !== ':') this.fail('a ":" is missing after a name');
      this.offset++;
      entries.set(name, this.value(depth));
    }
    this.offset++;
    return entries;
  }

  private list(depth: number): Value[] {
    const items: Value[] = [];
    const start = this.offset++;
    for (this.skipBlanks(); this.text[this.offset] !== ']'; this.skipBlanks()) {
      if (this.offset >= this.text.length) this.fail('this "[" is never closed', start);
      items.push(this.value(depth));
    }
    this.offset++;
    return items;
  }

  private value(depth: number): Value {
    if (depth >= MAX_DEPTH) this.fail(`it is nested more than ${MAX_DEPTH} deep`);
    this.skipBlanks();
    const next = this.text[this.offset];
    if (next === '{') return this.dictionary(depth + 1);
    if (next === '[') return this.list(depth + 1);
    if (next === '"') return this.string();
    const digits = this.take(NUMBER);
    if (!digits) this.fail('expected a whole number, text in straight quotes, "[" or "{"');
    return Number(digits[0]);
  }

  private string(): string {
    const quoted = this.take(STRING);
    if (!quoted) this.fail('a quote is not closed');
    const unescaped = quoted[1].replace(
      /\\(?:x([\da-f]{2})|(["\\/]))/gi,
      (_all, hex?: string, plain = '') =>
        hex ? String.fromCharCode(parseInt(hex, 16)) : String(plain),
    );
    // Bytes that are not UTF-8 stay as Latin-1, so that both holders of a password still agree on it.
    const bytes = Buffer.from(unescaped, 'latin1');
    return Buffer.from(bytes.toString()).equals(bytes) ? bytes.toString() : unescaped;
  }

  private skipBlanks(): void {
    while (this.take(/[\s,\xc2]+/y) ?? this.take(COMMENT));
  }

  /** cjdns passes over any stray character between entries. Returns the one that it stopped at. */
  private skipTo(stops: string): string | undefined {
    while (this.offset < this.text.length && !stops.includes(this.text[this.offset])) {
      if (this.take(COMMENT)) continue;
      if (this.text.startsWith('/*', this.offset)) this.fail('a comment is not closed');
      if (/^\xe2\x80[\x9c\x9d]/.test(this.text.slice(this.offset, this.offset + 3))) {
        this.fail('there are curly quotes; use straight ones');
      }
      this.offset++;
    }
    return this.text.at(this.offset);
  }

  private take(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.offset;
    const match = pattern.exec(this.text);
    if (match) this.offset = pattern.lastIndex;
    return match;
  }

  private fail(problem: string, offset = this.offset): never {
    throw new UsageError(`line ${this.text.slice(0, offset).split(/\r\n?|\n/).length}: ${problem}`);
  }
}
