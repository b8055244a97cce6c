/** Sets of code points, as sorted inclusive ranges that neither touch nor overlap. */

export type Range = readonly [first: number, last: number];
export type CharSet = readonly Range[];

export const MAX_CODE_POINT = 0x10ffff;

export function single(point: number): CharSet {
  return [[point, point]];
}

export function union(ranges: readonly Range[]): CharSet {
  const merged: [number, number][] = [];
  for (const [first, last] of [...ranges].sort((a, b) => a[0] - b[0])) {
    const previous = merged.at(-1);
    if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
    else merged.push([first, last]);
  }
  return merged;
}

export function complement(set: CharSet): CharSet {
  const gaps: Range[] = [];
  let next = 0;
  for (const [first, last] of set) {
    if (first > next) gaps.push([next, first - 1]);
    next = last + 1;
  }
  return next <= MAX_CODE_POINT ? [...gaps, [next, MAX_CODE_POINT]] : gaps;
}

export function includes(set: CharSet, point: number): boolean {
  let [low, high] = [0, set.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (set[middle][1] < point) low = middle + 1;
    else high = middle;
  }
  return low < set.length && set[low][0] <= point;
}

export function sizeOf(set: CharSet): number {
  return set.reduce((sum, [first, last]) => sum + last - first + 1, 0);
}

export function codePointsOf(text: string): number[] {
  return Array.from(text, (character) => character.codePointAt(0)!);
}

/** Builds a set from a string that lists the first and last character of each range. */
function ranges(ends: string): CharSet {
  const points = codePointsOf(ends);
  return union(
    points.flatMap((point, i): Range[] => (i % 2 === 0 ? [[point, points[i + 1]]] : [])),
  );
}

// These are JavaScript's \d, \w, \s and ".".
export const DIGIT = ranges('09');
export const WORD = ranges('09AZ__az');
export const SPACE = ranges(
  '\t\r  \u00a0\u00a0\u1680\u1680\u2000\u200a\u2028\u2029\u202f\u202f\u205f\u205f\u3000\u3000\ufeff\ufeff',
);
export const DOT = complement(ranges('\n\n\r\r\u2028\u2029'));
