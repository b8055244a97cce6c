/** Splits a line as a shell would, by blanks, quotes and backslashes. Nothing is expanded. */
import { UsageError, findMalformed } from '../../../core/index.ts';

export const MAX_LINE_LENGTH = 65_536;

export function splitWords(line: string): string[] {
  if (line.length > MAX_LINE_LENGTH) {
    throw new UsageError(`a line has at most ${MAX_LINE_LENGTH} characters`);
  }
  const words: string[] = [];
  let word: string | undefined;
  let quote: string | undefined;
  for (let i = 0; i < line.length; i++) {
    const character = line[i];
    const isEscape = character === '\\' && i + 1 < line.length;
    if (isEscape && (!quote || (quote === '"' && '"\\'.includes(line[i + 1])))) {
      word = (word ?? '') + line[++i];
    } else if (quote ? character === quote : `'"`.includes(character)) {
      quote = quote ? undefined : character;
      word ??= '';
    } else if (!quote && /\s/.test(character)) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else if (character === '#' && word === undefined) {
      break;
    } else {
      word = (word ?? '') + character;
    }
  }
  if (quote) throw new UsageError(`a ${quote} is not closed`);
  if (word !== undefined) words.push(word);
  if (words.some((one) => findMalformed(one) >= 0)) {
    throw new UsageError('the line is neither UTF-8 nor UTF-16; save the script as UTF-8');
  }
  return words;
}
