/** What passes between a node and a sandboxed plugin, as JSON. Built plugins rely on it. */
import * as v from 'valibot';

const Id = v.pipe(v.number(), v.safeInteger());

export const FromGuest = v.variant('kind', [
  v.object({ kind: v.literal('call'), id: Id, method: v.string(), args: v.array(v.unknown()) }),
  v.object({ kind: v.literal('cancel'), id: Id }),
  v.object({
    kind: v.literal('answer'),
    id: Id,
    result: v.optional(v.unknown()),
    error: v.optional(v.string()),
  }),
  v.object({ kind: v.literal('crash'), error: v.string() }),
]);
export type FromGuest = v.InferOutput<typeof FromGuest>;

export type ToGuest =
  | { kind: 'start'; id: number; address: string; options: unknown }
  /** Runs a callback of a call. A question is synchronous: the node blocks for its verdict. */
  | { kind: 'invoke' | 'question'; id: number; call: number; callback: number; args: unknown[] }
  | { kind: 'result'; id: number; result?: unknown; error?: string };
