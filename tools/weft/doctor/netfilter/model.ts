/** Evaluates firewall rules for a test packet. A rule that it cannot decide is taken both ways. */
import type { Family } from '../../../../core/index.ts';

const MAX_JUMPS = 16;

export const PROTOCOL_NUMBERS = { icmp: 1, tcp: 6, udp: 17, icmpv6: 58 } as const;

export interface TestPacket {
  readonly family: Family;
  /** No input device: this machine sends it. No output device: it is for this machine. */
  readonly input?: string;
  readonly output?: string;
  readonly source: Uint8Array;
  readonly destination: Uint8Array;
  readonly protocol: keyof typeof PROTOCOL_NUMBERS;
  readonly sourcePort: number;
  readonly destinationPort: number;
  readonly state: 'new' | 'established';
  readonly mark: number;
  /**
   * An accept rule that names a port counts as matching, whatever its matches of this category
   * say. A port may rightly be open to known peers only, or a site to one service only.
   */
  readonly waivedCategory?: MatchCategory;
}

/** "origin" is a match on addresses or the input device; "service" is on protocol or port. */
export type MatchCategory = 'origin' | 'service';
/** Undefined if the doctor cannot decide the match. */
export type MatchResult = boolean | undefined;

export interface Match {
  readonly category?: MatchCategory;
  holds(this: void, packet: TestPacket): MatchResult;
}

export type Action =
  | { readonly kind: 'accept' | 'drop' | 'return' | 'continue' | 'unknown' }
  | { readonly kind: 'jump' | 'goto'; readonly chain: string };

export interface Rule {
  readonly matches: readonly Match[];
  readonly namesPort: boolean;
  action(packet: TestPacket): Action;
}

export interface Chain {
  readonly name: string;
  /** Only a base chain has a hook and a policy. */
  readonly hook?: string;
  readonly policy?: 'accept' | 'drop';
  /** The devices of an ingress or egress chain. */
  readonly devices?: readonly string[];
  readonly rules: Rule[];
}

export interface Table {
  /** The program that manages the table, such as nft or iptables. */
  readonly program: string;
  /** The table's name in that program's syntax. */
  readonly name: string;
  readonly families: readonly Family[];
  readonly chains: ReadonlyMap<string, Chain>;
}

export interface DroppingChain {
  readonly table: Table;
  readonly chain: Chain;
  readonly isCertain: boolean;
}

type Outcome = 'accept' | 'drop' | 'return';

export function negateIf(isNegated: boolean, answer: MatchResult): MatchResult {
  return answer === undefined ? undefined : answer !== isNegated;
}

export function allOf(answers: readonly MatchResult[]): MatchResult {
  if (answers.includes(false)) return false;
  return answers.includes(undefined) ? undefined : true;
}

export function anyOf(answers: readonly MatchResult[]): MatchResult {
  if (answers.includes(true)) return true;
  return answers.includes(undefined) ? undefined : false;
}

/** A pattern that ends in the wildcard matches every device name with that prefix. */
export function isDevice(pattern: string, wildcard: string, device = ''): boolean {
  return pattern.endsWith(wildcard) ? device.startsWith(pattern.slice(0, -1)) : device === pattern;
}

/** A packet must pass every base chain on its way. */
export function chainsDropping(tables: readonly Table[], packet: TestPacket): DroppingChain[] {
  return tables
    .filter(({ families }) => families.includes(packet.family))
    .flatMap((table) =>
      [...table.chains.values()].flatMap((chain) => {
        const seen = asSeenBy(chain, packet);
        if (!seen) return [];
        const outcomes = [...new ChainEvaluator(table, seen).evaluate(chain.name, 0)].map(
          (outcome) => (outcome === 'return' ? (chain.policy ?? 'accept') : outcome),
        );
        if (!outcomes.includes('drop')) return [];
        return { table, chain, isCertain: !outcomes.includes('accept') };
      }),
    );
}

/** Returns the packet as the chain's hook sees it, or undefined if it does not pass that hook. */
function asSeenBy(chain: Chain, packet: TestPacket): TestPacket | undefined {
  const { hook = '', devices = [] } = chain;
  const { input, output } = packet;
  const isSeenAt: Partial<Record<string, unknown>> = {
    ingress: input && devices.includes(input),
    prerouting: input,
    input: !output,
    forward: input && output,
    output: !input,
    postrouting: output,
    egress: output && devices.includes(output),
  };
  if (!isSeenAt[hook]) return undefined;
  // These two hooks come before the routing decision, so the output device is not known yet.
  return hook === 'ingress' || hook === 'prerouting' ? { ...packet, output: undefined } : packet;
}

class ChainEvaluator {
  private readonly outcomesByChain = new Map<string, ReadonlySet<Outcome>>();

  constructor(
    private readonly table: Table,
    private readonly packet: TestPacket,
  ) {}

  /** Returns every outcome that the chain may have for the packet. */
  evaluate(name: string, jumps: number): ReadonlySet<Outcome> {
    const chain = this.table.chains.get(name);
    if (!chain || jumps > MAX_JUMPS) return new Set(['accept', 'drop']);
    const outcomes = this.outcomesByChain.get(name) ?? this.follow(chain, jumps);
    this.outcomesByChain.set(name, outcomes);
    return outcomes;
  }

  private follow({ rules }: Chain, jumps: number): Set<Outcome> {
    const outcomes = new Set<Outcome>();
    for (const rule of rules) {
      const action = rule.action(this.packet);
      const applies = this.applies(rule, action);
      if (applies === false) continue;
      const results = this.resultsOf(action, jumps);
      for (const result of results) if (result !== 'continue') outcomes.add(result);
      if (applies && !results.includes('continue')) return outcomes;
    }
    return outcomes.add('return');
  }

  private applies({ matches, namesPort }: Rule, { kind }: Action): MatchResult {
    const waived = namesPort && kind === 'accept' ? this.packet.waivedCategory : undefined;
    const tested = waived ? matches.filter(({ category }) => category !== waived) : matches;
    return allOf(tested.map(({ holds }) => holds(this.packet)));
  }

  private resultsOf(action: Action, jumps: number): (Outcome | 'continue')[] {
    switch (action.kind) {
      case 'unknown':
        return ['accept', 'drop'];
      case 'goto':
        return [...this.evaluate(action.chain, jumps + 1)];
      case 'jump':
        return [...this.evaluate(action.chain, jumps + 1)].map((outcome) =>
          outcome === 'return' ? 'continue' : outcome,
        );
      default:
        return [action.kind];
    }
  }
}
