const SHORTEST_ABBREVIATION = 3;
/** Comparing takes quadratic time, and nobody types more than this. */
const LONGEST_WORD = 128;

/** ` Did you mean "x"?`, to append to a message, or '' if no candidate is close to `word`. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  if (word.length > LONGEST_WORD) return '';
  const typed = word.toLowerCase();
  let best: string | undefined;
  let fewestTypos = Infinity;
  for (const candidate of candidates) {
    const typos = countTypos(typed, candidate.toLowerCase());
    if (typos < fewestTypos) {
      best = candidate;
      fewestTypos = typos;
    }
  }
  return best === undefined ? '' : ` Did you mean "${best}"?`;
}

/** Infinity if `typed` is too far from `meant` to be an attempt at it. */
function countTypos(typed: string, meant: string): number {
  const allowed = Math.max(1, Math.floor(meant.length / 3));
  if (Math.abs(typed.length - meant.length) <= allowed) {
    const distance = editDistance(typed, meant);
    if (distance <= allowed) return distance;
  }
  const isAbbreviation = typed.length >= SHORTEST_ABBREVIATION && meant.startsWith(typed);
  return isAbbreviation ? meant.length - typed.length : Infinity;
}

/** Levenshtein's distance, with a swap of neighbours counted as one edit. */
function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const above = rows[i - 1];
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const substitution = above[j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1);
      const isSwap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const swap = isSwap ? rows[i - 2][j - 2] + 1 : Infinity;
      row.push(Math.min(above[j] + 1, row[j - 1] + 1, substitution, swap));
    }
    rows.push(row);
  }
  return rows[a.length][b.length];
}
