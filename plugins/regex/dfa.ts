/** Compiles a pattern to its minimal DFA. Equal languages give equal DFAs, state for state. */
import { UsageError, runToEnd, type Steps } from '../../core/index.ts';
import { codePointsOf, includes, union, type CharSet, type Range } from './char-set.ts';
import { ACCEPT, toNfaInSteps, type Nfa } from './nfa.ts';
import { parseInSteps } from './parse.ts';

export const MAX_STATES = 4096;
/** Counted in steps, not time, so that every machine accepts the same patterns. */
const MAX_WORK = 2_000_000;

export interface Transition {
  readonly set: CharSet;
  readonly to: number;
}

export interface State {
  readonly accepts: boolean;
  /** One for each target, in the order of their first characters. */
  readonly transitions: readonly Transition[];
}

/** The start state is 0. There are no dead states: each can reach an accepting one. */
export type Dfa = readonly State[];

type Spend = (steps: number) => void;

/** Throws a UsageError that says what is wrong with the pattern, or which limit it passes. */
export function compile(pattern: string): Dfa {
  return runToEnd(compileInSteps(pattern));
}

export function* compileInSteps(pattern: string): Steps<Dfa> {
  let work = 0;
  const spend: Spend = (steps) => {
    if ((work += steps) > MAX_WORK) {
      throw new UsageError('the pattern takes too long to compile; use smaller repeats or classes');
    }
  };
  const nfa = yield* toNfaInSteps(yield* parseInSteps(pattern));
  return yield* minimise(yield* determinise(nfa, spend), spend);
}

export function step(dfa: Dfa, state: number, point: number): number | undefined {
  return dfa[state].transitions.find(({ set }) => includes(set, point))?.to;
}

export function matches(dfa: Dfa, text: string): boolean {
  let state: number | undefined = 0;
  for (const point of codePointsOf(text)) {
    state = step(dfa, state, point);
    if (state === undefined) return false;
  }
  return dfa[state].accepts;
}

/** The states reachable from `root`, in breadth-first order. */
export function reachableFrom(
  dfa: Dfa,
  root: number,
  mayEnter?: (to: number) => boolean,
): number[] {
  const reached = new Set([root]);
  for (const state of reached) {
    for (const { to } of dfa[state].transitions) if (mayEnter?.(to) ?? true) reached.add(to);
  }
  return [...reached];
}

/** For each state, the fewest characters that lead from it to acceptance. */
export function distancesToAccept(dfa: Dfa): number[] {
  const predecessors = dfa.map((): number[] => []);
  dfa.forEach(({ transitions }, from) =>
    transitions.forEach(({ to }) => predecessors[to].push(from)),
  );
  const distances = dfa.map(({ accepts }) => (accepts ? 0 : Infinity));
  const queue = [...dfa.keys()].filter((state) => dfa[state].accepts);
  for (const state of queue) {
    for (const predecessor of predecessors[state]) {
      if (distances[predecessor] < Infinity) continue;
      distances[predecessor] = distances[state] + 1;
      queue.push(predecessor);
    }
  }
  return distances;
}

/** The subset construction: each DFA state is the ε-closure of a set of NFA states. */
function* determinise({ states, start }: Nfa, spend: Spend): Steps<Dfa> {
  const subsets: number[][] = [];
  const numbers = new Map<string, number>();
  function stateFor(seeds: readonly number[]): number {
    const closure = new Set(seeds);
    for (const state of closure) {
      if (!states[state].set) states[state].next.forEach((next) => closure.add(next));
    }
    spend(closure.size + 4);
    const subset = [...closure]
      .filter((state) => state === ACCEPT || states[state].set)
      .sort((a, b) => a - b);
    const name = subset.join();
    if (!numbers.has(name)) numbers.set(name, subsets.push(subset) - 1);
    if (subsets.length > MAX_STATES) {
      throw new UsageError(
        `the pattern needs more than ${MAX_STATES} states; ".*" before a counted repeat is the usual cause`,
      );
    }
    return numbers.get(name)!;
  }

  stateFor([start]);
  const dfa: State[] = [];
  for (const subset of subsets) {
    const consuming = subset.map((state) => states[state]).filter(({ set }) => set);
    // Charged before the work, since many copies of a large character class would fill the memory.
    const endCount = consuming.reduce((sum, { set = [] }) => sum + 2 * set.length, 0);
    spend(endCount);
    const ends = new Set<number>();
    for (const { set = [] } of consuming) {
      for (const [first, last] of set) ends.add(first).add(last + 1);
      if (set.length > 1) yield;
    }
    spend(endCount * (ends.size >> 2));
    const boundaries = [...ends].sort((a, b) => a - b);
    const pieces: Transition[] = [];
    for (const [i, next] of boundaries.slice(1).entries()) {
      yield;
      const seeds = consuming
        .filter(({ set = [] }) => includes(set, boundaries[i]))
        .map((state) => state.next[0]);
      if (seeds.length > 0) pieces.push({ set: [[boundaries[i], next - 1]], to: stateFor(seeds) });
    }
    dfa.push({ accepts: subset[0] === ACCEPT, transitions: mergeByTarget(pieces) });
  }
  return dfa;
}

/** Moore's partition refinement. Starting from distances to acceptance splits chains at once. */
function* minimise(dfa: Dfa, spend: Spend): Steps<Dfa> {
  const distances = distancesToAccept(dfa);
  if (distances[0] === Infinity) throw new UsageError('the pattern matches nothing');
  let classes = distances;
  const transitionsByClass = ({ transitions }: State): Transition[] =>
    mergeByTarget(
      transitions
        .filter(({ to }) => distances[to] < Infinity)
        .map(({ set, to }) => ({ set, to: classes[to] })),
    );

  for (let count = 0; ;) {
    const numbers = new Map<string, number>();
    const refined: number[] = [];
    for (const [i, state] of dfa.entries()) {
      yield;
      const signature = `${classes[i]} ${transitionsByClass(state)
        .map(({ set, to }) => `${set.join()}>${to}`)
        .join(' ')}`;
      spend(4 + (signature.length >> 2));
      if (!numbers.has(signature)) numbers.set(signature, numbers.size);
      refined.push(numbers.get(signature)!);
    }
    classes = refined;
    if (numbers.size === count) break;
    count = numbers.size;
  }

  const quotient: State[] = [];
  for (const [i, state] of dfa.entries()) {
    quotient[classes[i]] ??= { accepts: state.accepts, transitions: transitionsByClass(state) };
    yield;
  }
  const order = reachableFrom(quotient, classes[0]);
  const numbers = new Map(order.map((state, number) => [state, number]));
  yield;
  return order.map((state) => ({
    accepts: quotient[state].accepts,
    transitions: quotient[state].transitions.map(({ set, to }) => ({ set, to: numbers.get(to)! })),
  }));
}

function mergeByTarget(transitions: readonly Transition[]): Transition[] {
  const byTarget = new Map<number, Range[]>();
  for (const { set, to } of transitions) {
    const ranges = byTarget.get(to) ?? [];
    ranges.push(...set);
    byTarget.set(to, ranges);
  }
  return [...byTarget]
    .map(([to, ranges]) => ({ set: union(ranges), to }))
    .sort((a, b) => a.set[0][0] - b.set[0][0]);
}
