/** Patterns in the config and in commands. */
import { LruMap, UsageError, runToEnd, type Steps, type ValueType } from '../../core/index.ts';
import { compileInSteps } from './dfa.ts';
import { layOutInSteps } from './layout.ts';

const MAX_REMEMBERED = 1024;

/** Caches why each recently checked pattern is refused, or null if it is valid. */
const refusals = new LruMap<string, string | null>(MAX_REMEMBERED);

/** Refuses whatever could not be announced. A daemon runs `prepare` first, to make `parse` quick. */
export const patternType = {
  name: 'pattern',
  parse(pattern: string): string {
    runToEnd(check(pattern));
    const refusal = refusals.get(pattern);
    if (refusal) throw new UsageError(refusal);
    return pattern;
  },
  prepare: check,
};

/** For a command whose handler compiles the pattern, and refuses it then. */
export const uncheckedPatternType: ValueType<string> = { name: 'pattern', parse: (text) => text };

function* check(pattern: string): Steps<void> {
  const refusal = refusals.has(pattern) ? refusals.get(pattern)! : yield* refusalOf(pattern);
  refusals.set(pattern, refusal);
}

function* refusalOf(pattern: string): Steps<string | null> {
  try {
    // Only the sizes of the keys matter to the limits.
    yield* layOutInSteps(yield* compileInSteps(pattern), () => new Uint8Array(32));
    return null;
  } catch (error) {
    if (error instanceof UsageError) return error.message;
    throw error;
  }
}
