/**
 * The policy as it was written. A port that a negated rule shuts out stays shut in that rule's
 * network, whatever other negated rules say. Clients, patterns and nftables know only rules that
 * add up, so negated rules that overlap are rewritten as such.
 */
import { Prefix } from '../../core/index.ts';
import {
  MAX_PORT_NUMBER,
  commonPorts,
  formatPorts,
  parsePolicyRule,
  type PolicyRule,
  type PortRange,
} from '../common/ip/policy.ts';
import {
  ExitPolicy,
  MAX_POLICY_RULES,
  MAX_RULE_LENGTH,
  NO_PORT,
} from '../common/ip/exit-protocol.ts';

export interface PolicyOptions {
  readonly policy: readonly string[];
  readonly closed: readonly string[];
}

export function hasAllPorts(ports: readonly PortRange[]): boolean {
  return ports.some(([first, last]) => first === 0 && last === MAX_PORT_NUMBER);
}

export class Policy {
  readonly written: ExitPolicy;
  readonly enforced: ExitPolicy;
  /** The rules for single hosts. Only these can open an address of the exit itself. */
  readonly hostRules: readonly PolicyRule[];
  /** The reply to a client's policy request. */
  readonly advertised: { policy: string[]; closed: string[] };
  /**
   * False if the exact rules are too many to send, so that `advertised` allows more than
   * `enforced`.
   */
  readonly isAdvertisedExactly: boolean;
  /** The rules announced in the DHT. They may allow more, since clients then request the policy. */
  readonly announced: readonly string[];
  private readonly negated: readonly PolicyRule[];

  constructor({ policy, closed }: PolicyOptions) {
    this.written = new ExitPolicy({ policy, closed });
    const { rules } = this.written;
    this.negated = rules.filter(({ isNegated }) => isNegated);
    const exact = this.rewrite(policy, (rule) => this.split(rule, rule.network));
    const coarse = this.rewrite(policy, (rule) => [this.narrow(rule, rule.network)]);
    const sent = [exact, coarse].find(fitsInReply) ?? policy;

    this.enforced = new ExitPolicy({ policy: exact, closed });
    this.hostRules = rules
      .filter(({ network }) => network.isHost)
      .map((rule) => (rule.isNegated ? this.narrow(rule, rule.network) : rule))
      .filter(({ ports }) => ports.length > 0);
    this.advertised = { policy: [...sent], closed: [...closed] };
    this.isAdvertisedExactly = sent === exact;
    this.announced = [...coarse, ...rules.map(({ network }) => `${network.text}:${NO_PORT}`)];
  }

  /** A rule that no other affects keeps its text. */
  private rewrite(texts: readonly string[], resolve: (rule: PolicyRule) => PolicyRule[]): string[] {
    const rewritten = texts.flatMap((text) => {
      const before = parsePolicyRule(text);
      if (!before[0].isNegated) return text;
      const after = before.flatMap(resolve).filter(({ ports }) => ports.length > 0);
      const isSame = after.map(formatRule).join() === before.map(formatRule).join();
      return isSame ? text : after.map(formatRule);
    });
    return [...new Set(rewritten)];
  }

  /** What is left of a rule in a part of its network, after the negated rules that cover that part. */
  private narrow(rule: PolicyRule, network: Prefix): PolicyRule {
    const ports = this.negated
      .filter((other) => other.network.covers(network))
      .reduce((left, other) => commonPorts(left, other.ports), rule.ports);
    return { network, ports, isNegated: false };
  }

  /** Halves the network until no negated rule within a part shuts out more than the part does. */
  private split(rule: PolicyRule, network: Prefix): PolicyRule[] {
    const { written } = this;
    const isOutOfReach = (part: Prefix): boolean =>
      written.isClosed(part) && !written.isClosed(rule.network);
    // As a rule of its own, such a part would name the closed network and so open it.
    if (isOutOfReach(network)) return [];
    const part = this.narrow(rule, network);
    const hasStricterPart = this.negated.some(
      (other) =>
        network.covers(other.network) &&
        !isOutOfReach(other.network) &&
        formatPorts(commonPorts(part.ports, other.ports)) !== formatPorts(part.ports),
    );
    if (!hasStricterPart) return [part];
    return [network.bytes, network.lastAddress].flatMap((address) =>
      this.split(rule, Prefix.around(address, network.length + 1)),
    );
  }
}

function formatRule({ network, ports }: PolicyRule): string {
  return `${network.text}:${formatPorts(ports)}`;
}

function fitsInReply(rules: readonly string[]): boolean {
  return rules.length <= MAX_POLICY_RULES && rules.every(({ length }) => length <= MAX_RULE_LENGTH);
}
