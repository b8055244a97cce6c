/** The stored list of changes. An entry can say nothing but "delete this" or "restore that". */
import * as v from 'valibot';

export const UNDO_LOG_VERSION = 2;

const Table = v.union([v.number(), v.literal('main')]);

const Undo = v.variant('kind', [
  v.object({ kind: v.literal('table'), name: v.pipe(v.string(), v.regex(/^weft_\w+$/)) }),
  v.object({
    kind: v.literal('address'),
    device: v.string(),
    address: v.string(),
    prefixLength: v.optional(v.number()),
  }),
  v.object({
    kind: v.literal('route'),
    to: v.string(),
    table: Table,
    via: v.union([v.picklist(['unreachable', 'throw']), v.object({ device: v.string() })]),
  }),
  v.object({
    kind: v.literal('rule'),
    family: v.picklist([4, 6]),
    priority: v.number(),
    from: v.optional(v.string()),
    to: v.optional(v.string()),
    isLocal: v.optional(v.boolean()),
    unlessMarked: v.optional(v.number()),
    table: v.union([Table, v.picklist(['unreachable', 'none'])]),
    skipTo: v.optional(v.number()),
    longerThan: v.optional(v.number()),
  }),
  /** `value` is the old value, to be restored. */
  v.object({
    kind: v.literal('setting'),
    path: v.pipe(v.string(), v.regex(/^ipv[46]\/(conf\/[^./][^/]*\/)?\w+$/)),
    value: v.pipe(v.string(), v.regex(/^\d$/)),
  }),
]);
export type Undo = v.InferOutput<typeof Undo>;

const Saved = v.variant('version', [
  v.object({ version: v.literal(1), kernel: v.string(), undo: v.array(v.array(v.string())) }),
  v.object({ version: v.literal(2), kernel: v.string(), undo: v.array(v.unknown()) }),
]);

/** Throws if it is no list of changes. One bad entry does not lose the others. */
export function parseUndoLog(json: unknown): { kernel: string; undo: Undo[] } {
  const saved = v.parse(Saved, json);
  const entries = saved.version === 1 ? saved.undo.map(fromVersion1) : saved.undo;
  const parsed = entries.map((entry) => v.safeParse(Undo, entry));
  return { kernel: saved.kernel, undo: parsed.flatMap((one) => (one.success ? [one.output] : [])) };
}

/** Version 1 kept the arguments of `nft`, `ip` and `sysctl`. */
function fromVersion1([tool, first, second, ...words]: string[]): unknown {
  if (tool === 'nft') return { kind: 'table', name: first };
  if (tool === 'setting') return { kind: 'setting', path: first, value: second };

  const after = (word: string): string | undefined =>
    words.includes(word) ? words[words.indexOf(word) + 1] : undefined;
  const numberOf = (text: string | undefined): string | number | undefined =>
    text === undefined || text === 'main' ? text : Number(text);
  const device = after('dev');
  if (second === 'address') return { kind: 'address', device, address: words[0] };
  if (second === 'route') {
    const [to, via] = device ? [words[0], { device }] : [words[1], words[0]];
    return { kind: 'route', to, via, table: numberOf(after('table')) };
  }
  return {
    kind: 'rule',
    family: -Number(first),
    priority: numberOf(after('priority')),
    to: after('to'),
    isLocal: words.includes('iif') || undefined,
    unlessMarked: numberOf(after('fwmark')?.split('/')[1]),
    table: numberOf(after('lookup')) ?? 'unreachable',
    longerThan: numberOf(after('suppress_prefixlength')),
  };
}
