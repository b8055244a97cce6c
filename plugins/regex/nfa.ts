/** Thompson's construction, built from the end backwards. */
import { UsageError, runToEnd, type Steps } from '../../core/index.ts';
import type { CharSet } from './char-set.ts';
import type { Expression } from './parse.ts';

const MAX_STEPS = 50_000;
const PARTS_BETWEEN_PAUSES = 32;

/** With a set, it reads one character and goes to its one next state. Without, it goes to all. */
export interface NfaState {
  readonly set?: CharSet;
  readonly next: number[];
}

export interface Nfa {
  readonly states: readonly NfaState[];
  readonly start: number;
}

export const ACCEPT = 0;

export function toNfa(expression: Expression): Nfa {
  return runToEnd(toNfaInSteps(expression));
}

export function* toNfaInSteps(expression: Expression): Steps<Nfa> {
  const states: NfaState[] = [{ next: [] }];
  const add = (state: NfaState): number => states.push(state) - 1;
  let steps = 0;

  /** Returns a state that reads `part` and then goes on as `then` does. */
  function* build(part: Expression, then: number): Steps<number> {
    if (++steps > MAX_STEPS) {
      throw new UsageError(
        `the pattern's repeats unfold to over ${MAX_STEPS} parts; use smaller counts`,
      );
    }
    if (steps % PARTS_BETWEEN_PAUSES === 0) yield;
    switch (part.kind) {
      case 'set':
        return add({ set: part.set, next: [then] });
      case 'sequence': {
        let start = then;
        for (const one of [...part.parts].reverse()) start = yield* build(one, start);
        return start;
      }
      case 'choice': {
        // Empty alternatives all lead to `then`, and must not each be walked again.
        const starts = new Set<number>();
        for (const one of part.parts) starts.add(yield* build(one, then));
        return add({ next: [...starts] });
      }
      case 'repeat': {
        let start = part.max === Infinity ? add({ next: [then] }) : then;
        if (part.max === Infinity) states[start].next.push(yield* build(part.part, start));
        else {
          for (let i = part.min; i < part.max; i++) {
            start = add({ next: [then, yield* build(part.part, start)] });
          }
        }
        for (let i = 0; i < part.min; i++) start = yield* build(part.part, start);
        return start;
      }
    }
  }
  return { states, start: yield* build(expression, ACCEPT) };
}
