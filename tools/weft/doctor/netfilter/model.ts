/** Follows a packet through firewall rules. Where a rule cannot be judged, it follows both ways. */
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
   * A rule that accepts and names a port is taken as meant for this packet, whatever it says of
   * this subject: a port may be open to known peers only, or a site to one service only.
   */
  readonly standsForAny?: Subject;
}

export type Subject = 'origin' | 'service';
/** Undefined where it cannot be told. */
export type Answer = boolean | undefined;

export interface Match {
  readonly subject?: Subject;
  holds(this: void, packet: TestPacket): Answer;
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
  /** Only a base chain has these. */
  readonly hook?: string;
  readonly policy?: 'accept' | 'drop';
  /** The devices of an ingress or egress chain. */
  readonly devices?: readonly string[];
  readonly rules: Rule[];
}

export interface Table {
  /** The program that changes it. */
  readonly program: string;
  /** As that program names it. */
  readonly name: string;
  readonly families: readonly Family[];
  readonly chains: ReadonlyMap<string, Chain>;
}

export interface Obstacle {
  readonly table: Table;
  readonly chain: Chain;
  readonly isCertain: boolean;
}

type Outcome = 'accept' | 'drop' | 'return';

export function negateIf(isNegated: boolean, answer: Answer): Answer {
  return answer === undefined ? undefined : answer !== isNegated;
}

export function allOf(answers: readonly Answer[]): Answer {
  if (answers.includes(false)) return false;
  return answers.includes(undefined) ? undefined : true;
}

export function anyOf(answers: readonly Answer[]): Answer {
  if (answers.includes(true)) return true;
  return answers.includes(undefined) ? undefined : false;
}

/** A name that ends in the wildcard stands for all that begin so. */
export function isDevice(pattern: string, wildcard: string, device = ''): boolean {
  return pattern.endsWith(wildcard) ? device.startsWith(pattern.slice(0, -1)) : device === pattern;
}

/** A packet must pass every base chain on its way. */
export function obstaclesTo(tables: readonly Table[], packet: TestPacket): Obstacle[] {
  return tables
    .filter(({ families }) => families.includes(packet.family))
    .flatMap((table) =>
      [...table.chains.values()].flatMap((chain) => {
        const seen = asSeenBy(chain, packet);
        if (!seen) return [];
        const outcomes = [...new Walk(table, seen).through(chain.name, 0)].map((outcome) =>
          outcome === 'return' ? (chain.policy ?? 'accept') : outcome,
        );
        if (!outcomes.includes('drop')) return [];
        return { table, chain, isCertain: !outcomes.includes('accept') };
      }),
    );
}

/** Undefined if the packet does not come by the chain's hook. */
function asSeenBy({ hook, devices = [] }: Chain, packet: TestPacket): TestPacket | undefined {
  const { input, output } = packet;
  const unrouted = { ...packet, output: undefined };
  switch (hook) {
    case 'ingress':
      return input && devices.includes(input) ? unrouted : undefined;
    case 'prerouting':
      return input ? unrouted : undefined;
    case 'input':
      return output ? undefined : packet;
    case 'forward':
      return input && output ? packet : undefined;
    case 'output':
      return input ? undefined : packet;
    case 'postrouting':
      return output ? packet : undefined;
    case 'egress':
      return output && devices.includes(output) ? packet : undefined;
    default:
      return undefined;
  }
}

class Walk {
  private readonly known = new Map<string, ReadonlySet<Outcome>>();

  constructor(
    private readonly table: Table,
    private readonly packet: TestPacket,
  ) {}

  /** All that may become of the packet in a chain. */
  through(name: string, jumps: number): ReadonlySet<Outcome> {
    const chain = this.table.chains.get(name);
    if (!chain || jumps > MAX_JUMPS) return new Set(['accept', 'drop']);
    const outcomes = this.known.get(name) ?? this.follow(chain, jumps);
    this.known.set(name, outcomes);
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

  private applies({ matches, namesPort }: Rule, { kind }: Action): Answer {
    const waived = namesPort && kind === 'accept' ? this.packet.standsForAny : undefined;
    const tested = waived ? matches.filter(({ subject }) => subject !== waived) : matches;
    return allOf(tested.map(({ holds }) => holds(this.packet)));
  }

  private resultsOf(action: Action, jumps: number): (Outcome | 'continue')[] {
    switch (action.kind) {
      case 'unknown':
        return ['accept', 'drop'];
      case 'goto':
        return [...this.through(action.chain, jumps + 1)];
      case 'jump':
        return [...this.through(action.chain, jumps + 1)].map((outcome) =>
          outcome === 'return' ? 'continue' : outcome,
        );
      default:
        return [action.kind];
    }
  }
}
