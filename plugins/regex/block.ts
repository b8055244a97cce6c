/**
 * A block is a part of a DFA, stored as CBOR under its own hash. Its start state is number 0. An edge
 * reads one character from its ranges and then the literal string `tail`, and leads to a state of
 * this block or to the key of another.
 */
import * as v from 'valibot';
import { decode, field } from '../../core/index.ts';
import { MAX_CODE_POINT } from './char-set.ts';
import { MAX_STATES } from './dfa.ts';

export const MAX_TEXT_LENGTH = 1024;

const Point = field.uint(MAX_CODE_POINT);

/** Search text travels as code points, since the CBOR decoder drops a leading U+FEFF from long text. */
export const Text = field.list(Point, MAX_TEXT_LENGTH);

export type Edge = [rangeEnds: number[], tail: number[], target: number | Uint8Array];
export type StateBlock = [accepts: boolean, edges: Edge[]][];

/** Checked by hand: any member can send a block, and a schema takes ten times as long. */
export function readBlock(data: Uint8Array): StateBlock | undefined {
  const block = decode(v.unknown(), data);
  if (!isList(block) || block.length === 0 || block.length > MAX_STATES) return undefined;
  const isValid = block.every(
    (state) =>
      isList(state) &&
      typeof state[0] === 'boolean' &&
      isList(state[1]) &&
      state[1].every((edge) => isEdge(edge, block.length)),
  );
  return isValid ? (block as StateBlock) : undefined;
}

function isEdge(edge: unknown, stateCount: number): boolean {
  if (!isList(edge)) return false;
  const [ends, tail, target] = edge;
  const isTarget =
    target instanceof Uint8Array ? target.length === 32 : isUpTo(target, stateCount - 1);
  return isTarget && isPoints(ends) && ends.length % 2 === 0 && isPoints(tail);
}

function isPoints(value: unknown): value is number[] {
  return isList(value) && value.every((point) => isUpTo(point, MAX_CODE_POINT));
}

function isUpTo(value: unknown, max: number): boolean {
  return typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= max;
}

function isList(value: unknown): value is unknown[] {
  return Array.isArray(value);
}

/** Whether the text is accepted, or else the next block's key and the position reached in the text. */
export type WalkResult = boolean | { readonly key: Uint8Array; readonly at: number };

export function walk(block: StateBlock, text: readonly number[], from: number): WalkResult {
  let [accepts, edges] = block[0];
  for (let at = from; at < text.length;) {
    const point = text[at++];
    const edge = edges.find(([ends]) =>
      ends.some((end, i) => i % 2 === 0 && end <= point && point <= ends[i + 1]),
    );
    if (!edge) return false;
    const [, tail, target] = edge;
    if (!tail.every((expected, i) => text[at + i] === expected)) return false;
    at += tail.length;
    if (typeof target !== 'number') return { key: target, at };
    [accepts, edges] = block[target];
  }
  return accepts;
}
