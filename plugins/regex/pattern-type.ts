/** Patterns in the config and in commands. */
import { UsageError, runToEnd, type Steps, type ValueType } from '../../core/index.ts';
import { compileInSteps } from './dfa.ts';
import { layOutInSteps } from './layout.ts';

const MAX_REMEMBERED = 1024;

/** Why each pattern that was checked lately is refused, or null. The latest is last. */
const refusals = new Map<string, string | null>();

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
  refusals.delete(pattern);
  refusals.set(pattern, refusal);
  const [oldest] = refusals.keys();
  if (refusals.size > MAX_REMEMBERED) refusals.delete(oldest);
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
