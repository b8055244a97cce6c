/** Thompson's construction, built from the end backwards. */
import { UsageError, type Steps } from '../../core/index.ts';
import type { CharSet } from './char-set.ts';
import type { Expression } from './parse.ts';

const MAX_STEPS = 50_000;
const PARTS_PER_YIELD = 32;

/** With a `set`, the state has one transition, on those characters. Without, all are ε-transitions. */
export interface NfaState {
  readonly set?: CharSet;
  readonly next: number[];
}

export interface Nfa {
  readonly states: readonly NfaState[];
  readonly start: number;
}

export const ACCEPT = 0;

export function* toNfaInSteps(expression: Expression): Steps<Nfa> {
  const states: NfaState[] = [{ next: [] }];
  const add = (state: NfaState): number => states.push(state) - 1;
  let steps = 0;

  /** Returns the start state of a fragment that matches `part` and then enters `exit`. */
  function* build(part: Expression, exit: number): Steps<number> {
    if (++steps > MAX_STEPS) {
      throw new UsageError(
        `the pattern's repeats unfold to over ${MAX_STEPS} parts; use smaller counts`,
      );
    }
    if (steps % PARTS_PER_YIELD === 0) yield;
    switch (part.kind) {
      case 'set':
        return add({ set: part.set, next: [exit] });
      case 'sequence': {
        let start = exit;
        for (const one of [...part.parts].reverse()) start = yield* build(one, start);
        return start;
      }
      case 'choice': {
        // Empty alternatives all lead to `exit`, which needs only one ε-transition.
        const starts = new Set<number>();
        for (const one of part.parts) starts.add(yield* build(one, exit));
        return add({ next: [...starts] });
      }
      case 'repeat': {
        let start = part.max === Infinity ? add({ next: [exit] }) : exit;
        if (part.max === Infinity) states[start].next.push(yield* build(part.part, start));
        else {
          for (let i = part.min; i < part.max; i++) {
            start = add({ next: [exit, yield* build(part.part, start)] });
          }
        }
        for (let i = 0; i < part.min; i++) start = yield* build(part.part, start);
        return start;
      }
    }
  }
  return { states, start: yield* build(expression, ACCEPT) };
}
