/** The regular part of JavaScript's syntax, with the `u` flag. A pattern must match a whole string. */
import { UsageError, type Steps } from '../../core/index.ts';
import {
  DIGIT,
  DOT,
  MAX_CODE_POINT,
  SPACE,
  WORD,
  complement,
  single,
  sizeOf,
  union,
  type CharSet,
  type Range,
} from './char-set.ts';

export const MAX_PATTERN_LENGTH = 16_384;
const MAX_DEPTH = 64;
const MAX_REPEAT = 1000;

export type Expression =
  | { readonly kind: 'set'; readonly set: CharSet }
  | { readonly kind: 'sequence' | 'choice'; readonly parts: readonly Expression[] }
  | {
      readonly kind: 'repeat';
      readonly part: Expression;
      readonly min: number;
      readonly max: number;
    };

const CLASSES = new Map([
  ['d', DIGIT],
  ['D', complement(DIGIT)],
  ['w', WORD],
  ['W', complement(WORD)],
  ['s', SPACE],
  ['S', complement(SPACE)],
]);
const CONTROLS = new Map(Object.entries({ t: 9, n: 10, v: 11, f: 12, r: 13, 0: 0 }));
const QUANTIFIERS = new Map(
  Object.entries({ '*': [0, Infinity], '+': [1, Infinity], '?': [0, 1] }),
);

/** Throws a UsageError that names the place and the cause. */
export function parseInSteps(pattern: string): Steps<Expression> {
  if (pattern === '') throw new UsageError('the pattern is empty');
  if (pattern.length > MAX_PATTERN_LENGTH) {
    throw new UsageError(`the pattern is longer than ${MAX_PATTERN_LENGTH} characters`);
  }
  return new Parser(pattern).whole();
}

class Parser {
  private at = 0;

  constructor(private readonly pattern: string) {}

  *whole(): Steps<Expression> {
    // The whole string must match anyway, so anchors at the ends change nothing.
    this.take(/\^/y);
    const expression = yield* this.alternation(0);
    if (this.at < this.pattern.length) this.fail('")" has no "("');
    return expression;
  }

  private *alternation(depth: number): Steps<Expression> {
    if (depth > MAX_DEPTH) this.fail(`groups are nested more than ${MAX_DEPTH} deep`);
    const parts = [yield* this.concatenation(depth)];
    while (this.take(/\|/y)) parts.push(yield* this.concatenation(depth));
    return { kind: 'choice', parts };
  }

  private *concatenation(depth: number): Steps<Expression> {
    yield;
    const parts: Expression[] = [];
    while (!this.take(/(?=[|)])|\$?$/y)) parts.push(this.quantified(yield* this.atom(depth)));
    return { kind: 'sequence', parts };
  }

  private quantified(part: Expression): Expression {
    // A lazy quantifier matches the same whole strings.
    const match = this.take(/(?:([*+?])|\{(\d+)(?:(,)(\d*))?\})\??/y);
    if (!match) return part;
    const [, sign, least, comma, most] = match;
    const [min, max] = QUANTIFIERS.get(sign) ?? [
      Number(least),
      comma ? Number(most || Infinity) : Number(least),
    ];
    if (min > max) this.fail('a repeat has its larger count first', match.index);
    if (min > MAX_REPEAT || (most && max > MAX_REPEAT)) {
      this.fail(`a repeat counts to ${MAX_REPEAT} at most`, match.index);
    }
    return { kind: 'repeat', part, min, max };
  }

  private *atom(depth: number): Steps<Expression> {
    yield;
    const start = this.at;
    if (this.take(/\((\?:)?/y)) {
      if (this.pattern[this.at] === '?') {
        this.fail('look-around and named groups are not supported', start);
      }
      const inner = yield* this.alternation(depth + 1);
      if (!this.take(/\)/y)) this.fail('"(" is never closed', start);
      return inner;
    }
    if (this.take(/\[/y)) return { kind: 'set', set: yield* this.characterClass(start) };
    if (this.take(/\./y)) return { kind: 'set', set: DOT };
    const sign = this.pattern[start];
    if ('*+?'.includes(sign)) {
      this.fail(`"${sign}" has nothing to repeat; "." is any character, and "\\${sign}" this one`);
    }
    if ('^$'.includes(sign)) {
      this.fail(`"${sign}" may stand only at its end of the pattern; "\\${sign}" is the character`);
    }
    if ('{}]'.includes(sign)) this.fail(`a lone "${sign}"; "\\${sign}" is the character`);
    return { kind: 'set', set: this.character() };
  }

  private *characterClass(start: number): Steps<CharSet> {
    const isNegated = this.take(/\^/y);
    const ranges: Range[] = [];
    while (!this.take(/\]/y)) {
      if (this.at >= this.pattern.length) this.fail('"[" is never closed', start);
      yield;
      const from = this.at;
      const low = this.character();
      const high = this.take(/-(?=[^\]])/y) && this.character();
      if (!high) ranges.push(...low);
      else if (sizeOf(low) > 1 || sizeOf(high) > 1) {
        this.fail('a range cannot end in a class', from);
      } else if (low[0][0] > high[0][0]) this.fail('a range runs backwards', from);
      else ranges.push([low[0][0], high[0][0]]);
    }
    return isNegated ? complement(union(ranges)) : union(ranges);
  }

  private character(): CharSet {
    const start = this.at;
    const plain = this.take(/[^\\]/uy);
    if (plain) return single(plain[0].codePointAt(0)!);

    const pair = this.take(/\\u([dD][89abAB][\da-fA-F]{2})\\u([dD][c-fC-F][\da-fA-F]{2})/y);
    if (pair) {
      return single(
        String.fromCharCode(parseInt(pair[1], 16), parseInt(pair[2], 16)).codePointAt(0)!,
      );
    }
    const numeric = this.take(/\\(?:x([\da-fA-F]{2})|u([\da-fA-F]{4})|u\{([\da-fA-F]{1,6})\})/y);
    if (numeric) {
      const point = parseInt(numeric[1] ?? numeric[2] ?? numeric[3], 16);
      return point <= MAX_CODE_POINT
        ? single(point)
        : this.fail('there is no such character', start);
    }
    const letter = this.take(/\\(.)/suy)?.[1] ?? this.fail('the pattern ends in a backslash');
    const control = CONTROLS.get(letter);
    if (control !== undefined && !(letter === '0' && /\d/.test(this.pattern[this.at] ?? ''))) {
      return single(control);
    }
    if (!/[a-zA-Z\d]/.test(letter)) return single(letter.codePointAt(0)!);
    return CLASSES.get(letter) ?? this.fail(`"\\${letter}" is not supported`, start);
  }

  private take(token: RegExp): RegExpExecArray | null {
    token.lastIndex = this.at;
    const match = token.exec(this.pattern);
    if (match) this.at = token.lastIndex;
    return match;
  }

  private fail(problem: string, at = this.at): never {
    throw new UsageError(`at character ${at + 1} of the pattern: ${problem}`);
  }
}
