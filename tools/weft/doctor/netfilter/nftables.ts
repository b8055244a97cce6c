/** Reads the output of `nft --json list ruleset`, which libnftables-json(5) describes. */
import * as v from 'valibot';
import type { Family } from '../../../../core/index.ts';
import type { Action, Chain, Match, Rule, Table, TestPacket } from './model.ts';
import { compare, categoryOf, type Sets } from './nftables-match.ts';

const InTable = { family: v.string(), table: v.string() };
const Words = v.optional(v.union([v.string(), v.array(v.string())]), []);
const Statement = v.record(v.string(), v.unknown());
const NamedSet = v.object({
  ...InTable,
  name: v.string(),
  elem: v.optional(v.array(v.unknown()), []),
});
const Item = v.object({
  table: v.optional(v.object({ family: v.string(), name: v.string(), flags: Words })),
  chain: v.optional(
    v.object({
      ...InTable,
      name: v.string(),
      type: v.optional(v.string()),
      hook: v.optional(v.string()),
      policy: v.optional(v.picklist(['accept', 'drop'])),
      dev: Words,
    }),
  ),
  rule: v.optional(v.object({ ...InTable, chain: v.string(), expr: v.array(Statement) })),
  set: v.optional(NamedSet),
  map: v.optional(NamedSet),
});
const Ruleset = v.object({ nftables: v.array(Item) });
const Comparison = v.object({ op: v.string(), left: v.unknown(), right: v.unknown() });
const VerdictMap = v.object({ key: v.unknown(), data: v.unknown() });
const Pairs = v.array(v.tuple([v.unknown(), Statement]));
const Jump = v.object({ target: v.string() });
const Inverted = v.object({ inv: v.literal(true) });

type Statement = v.InferOutput<typeof Statement>;
type Item = v.InferOutput<typeof Item>;

const FAMILIES_OF: Partial<Record<string, Family[]>> = {
  ip: [4],
  ip6: [6],
  inet: [4, 6],
  netdev: [4, 6],
};
const LIMITS = ['limit', 'quota', 'ct count'];
/** These hand the packet to something that cannot be followed. */
const OPAQUE = ['queue', 'fwd', 'tproxy', 'synproxy'];

export function parseNftables(json: string): Table[] {
  const items = v.parse(Ruleset, JSON.parse(json)).nftables;
  return items.flatMap(({ table }) => {
    const families = table && FAMILIES_OF[table.family];
    if (!families || [table.flags].flat().includes('dormant')) return [];
    const own = items.filter(({ chain, rule, set, map }) => {
      const part = chain ?? rule ?? set ?? map;
      return part?.family === table.family && part.table === table.name;
    });
    const name = `${table.family} ${table.name}`;
    return { program: 'nft', name, families, chains: chainsOf(own) };
  });
}

function chainsOf(items: readonly Item[]): Map<string, Chain> {
  const chains = new Map<string, Chain>();
  const sets = new Map<string, unknown[]>();
  for (const { chain, set, map } of items) {
    const named = set ?? map;
    if (named) sets.set(`@${named.name}`, named.elem);
    if (!chain) continue;
    const { name, type, policy, dev } = chain;
    const hook = type === 'nat' ? undefined : chain.hook;
    chains.set(name, { name, hook, policy, devices: [dev].flat(), rules: [] });
  }
  for (const { rule } of items) {
    if (rule) chains.get(rule.chain)?.rules.push(ruleOf(rule.expr, sets));
  }
  return chains;
}

function ruleOf(statements: readonly Statement[], sets: Sets): Rule {
  const last = statements.at(-1) ?? {};
  return {
    matches: statements.flatMap((statement) => matchOf(statement, sets) ?? []),
    namesPort: JSON.stringify(statements).includes('"field":"dport"'),
    action: (packet) =>
      v.is(VerdictMap, last.vmap) ? lookUp(last.vmap, packet, sets) : actionOf(last),
  };
}

function matchOf(statement: Statement, sets: Sets): Match | undefined {
  const { match, xt } = statement;
  if (v.is(Comparison, match)) {
    return { category: categoryOf(match.left), holds: (packet) => compare(match, packet, sets) };
  }
  // One packet stays within any limit, be it the rule's own or that of a set's element.
  const limit = LIMITS.find((name) => name in statement);
  if (limit) return { holds: () => !v.is(Inverted, statement[limit]) };
  if ('set' in statement || 'meter' in statement) {
    return { holds: () => !JSON.stringify(statement).includes('"inv":true') };
  }
  const isOpaque = 'match' in statement || ('xt' in statement && !isXtTarget(xt));
  return isOpaque ? { holds: () => undefined } : undefined;
}

function isXtTarget(xt: unknown): boolean {
  return v.is(v.object({ type: v.literal('target') }), xt);
}

function actionOf(statement: Statement): Action {
  if ('accept' in statement) return { kind: 'accept' };
  if ('drop' in statement || 'reject' in statement) return { kind: 'drop' };
  if ('return' in statement) return { kind: 'return' };
  if (v.is(Jump, statement.jump)) return { kind: 'jump', chain: statement.jump.target };
  if (v.is(Jump, statement.goto)) return { kind: 'goto', chain: statement.goto.target };
  const isOpaque = 'xt' in statement || OPAQUE.some((name) => name in statement);
  return { kind: isOpaque ? 'unknown' : 'continue' };
}

function lookUp(
  { key, data }: v.InferOutput<typeof VerdictMap>,
  packet: TestPacket,
  sets: Sets,
): Action {
  const literal = v.is(v.object({ set: v.unknown() }), data) ? data.set : undefined;
  const pairs = typeof data === 'string' ? sets.get(data) : literal;
  if (!v.is(Pairs, pairs)) return { kind: 'unknown' };
  for (const [right, verdict] of pairs) {
    const holds = compare({ op: '==', left: key, right }, packet, sets);
    if (holds !== false) return holds ? actionOf(verdict) : { kind: 'unknown' };
  }
  return { kind: 'continue' };
}
