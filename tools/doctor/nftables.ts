/** Follows a new UDP packet through nftables' input chains, as far as simple rules allow. */
import * as v from 'valibot';
import { toolPath } from '../../targets/linux/search-path.ts';

const MAX_RULESET_BYTES = 16 << 20;
const MAX_JUMPS = 16;

const Place = { family: v.string(), table: v.string() };
const Chain = v.object({
  ...Place,
  name: v.string(),
  hook: v.optional(v.string()),
  policy: v.optional(v.string()),
});
const Statement = v.record(v.string(), v.unknown());
const Rule = v.object({ ...Place, chain: v.string(), expr: v.array(Statement) });
const Ruleset = v.object({
  nftables: v.array(v.object({ chain: v.optional(Chain), rule: v.optional(Rule) })),
});
const Match = v.object({ op: v.string(), left: v.unknown(), right: v.unknown() });
const Jump = v.object({ target: v.string() });

export type Ruleset = v.InferOutput<typeof Ruleset>;
type Chain = v.InferOutput<typeof Chain>;
type Statement = v.InferOutput<typeof Statement>;
type Verdict = 'accept' | 'drop' | undefined;

export async function readRuleset(): Promise<Ruleset | undefined> {
  const { spawnSync } = await import('node:child_process');
  const { status, stdout } = spawnSync('nft', ['--json', 'list', 'ruleset'], {
    env: { PATH: toolPath() },
    encoding: 'utf8',
    maxBuffer: MAX_RULESET_BYTES,
  });
  return status === 0 ? v.parse(Ruleset, JSON.parse(stdout)) : undefined;
}

/** The first input chain that would drop the packet, as `nft` names it. */
export function blockingChain(ruleset: Ruleset, port: number): string | undefined {
  const chain = ruleset.nftables
    .flatMap((item) => (item.chain?.hook === 'input' ? [item.chain] : []))
    // Weft's own tables judge only Weft's devices.
    .filter(({ table }) => !table.startsWith('weft_'))
    .find((one) => (follow(ruleset, one, port, 0) ?? one.policy) === 'drop');
  return chain && `${chain.family} ${chain.table} ${chain.name}`;
}

function follow(ruleset: Ruleset, chain: Chain, port: number, jumps: number): Verdict {
  for (const { rule } of ruleset.nftables) {
    if (rule?.chain !== chain.name || rule.table !== chain.table) continue;
    if (rule.family !== chain.family) continue;
    const tests = rule.expr.filter((one) => 'match' in one).map((one) => holds(one.match, port));
    const last: Statement = rule.expr.at(-1) ?? {};
    if (tests.includes(false)) continue;
    // A rule that lets some senders in at this port is taken as meant for the peers.
    const namesPort = JSON.stringify(rule.expr).includes('"field":"dport"');
    if ('accept' in last && (namesPort || !tests.includes(undefined))) return 'accept';
    const jump = last.jump ?? last.goto;
    if (v.is(Jump, jump) && jumps < MAX_JUMPS) {
      const verdict = follow(ruleset, { ...chain, name: jump.target }, port, jumps + 1);
      if (verdict === 'accept' || (verdict && !tests.includes(undefined))) return verdict;
    }
    if (tests.includes(undefined)) continue;
    if ('drop' in last || 'reject' in last) return 'drop';
    if ('return' in last) return undefined;
  }
  return undefined;
}

/** Undefined where it depends on more than the protocol and the port. */
function holds(match: unknown, port: number): boolean | undefined {
  if (!v.is(Match, match) || !['==', '!='].includes(match.op)) return undefined;
  const left = JSON.stringify(match.left);
  if (/"protocol":"(tcp|icmp|icmpv6|sctp)"/.test(left)) return false;
  const isProtocol = /"(l4proto|nexthdr)"|"field":"protocol"/.test(left);
  if (left.includes('concat') || (!isProtocol && !left.includes('"field":"dport"'))) {
    return undefined;
  }
  if (typeof match.right === 'string' && match.right.startsWith('@')) return undefined;
  return contains(match.right, isProtocol ? 'udp' : port) === (match.op === '==');
}

function contains(values: unknown, wanted: string | number): boolean {
  if (v.is(v.object({ set: v.array(v.unknown()) }), values)) {
    return values.set.some((member) => contains(member, wanted));
  }
  if (v.is(v.object({ range: v.tuple([v.number(), v.number()]) }), values)) {
    return values.range[0] <= Number(wanted) && Number(wanted) <= values.range[1];
  }
  return values === wanted;
}
