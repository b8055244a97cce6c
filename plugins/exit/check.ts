/** What `weft config check` says of an exit's options, taken together. */
import { parseIp, type ConfigReport } from '../../core/index.ts';
import {
  commonPorts,
  formatPorts,
  parsePolicyRule,
  portsOtherThan,
  type PolicyRule,
} from '../common/ip/policy.ts';
import { MAX_POLICY_RULES, NO_PORT } from '../common/ip/exit-protocol.ts';
import { Policy, type PolicyOptions } from './policy.ts';

type WrittenRule = PolicyRule & { readonly text: string };

export function checkSettings(
  options: PolicyOptions & { readonly probe: readonly string[] },
  { error, warn }: ConfigReport,
): void {
  const policy = new Policy(options);
  const rules = options.policy.flatMap((text) =>
    parsePolicyRule(text).map((rule) => ({ ...rule, text })),
  );
  const warnings = rules.flatMap((a, i) =>
    rules.slice(i + 1).flatMap((b) => explainOverlap(policy, a, b) ?? []),
  );
  for (const warning of new Set(warnings)) warn(warning);
  if (!policy.isAdvertisedExactly) {
    warn(
      `the policy's negated rules come to more than ${MAX_POLICY_RULES} plain ones, so clients ` +
        'will try ports that this exit refuses; shut the same ports in the wider network too',
    );
  }
  if (policy.enforced.rules.length === 0) error("the policy's rules together allow no port");

  for (const host of options.probe) {
    const address = parseIp(host);
    if (!policy.enforced.isPublic(address) || !policy.enforced.permits(address, NO_PORT)) {
      error(`the probe ${host} must be an address that the policy allows, in no closed network`);
    }
  }
}

function explainOverlap({ written }: Policy, a: WrittenRule, b: WrittenRule): string | undefined {
  if (!a.network.overlaps(b.network)) return undefined;
  if (a.isNegated && b.isNegated) {
    if (formatPorts(a.ports) === formatPorts(b.ports)) return undefined;
    const shut = formatPorts(portsOtherThan(commonPorts(a.ports, b.ports)));
    return (
      `the policy rules "${a.text}" and "${b.text}" overlap, and there neither opens what the ` +
      `other shuts: ports ${shut} stay shut. Write "!${shut}" to say so; a rule with no "!" opens a port`
    );
  }
  if (!a.isNegated && !b.isNegated) return undefined;

  // A narrower rule that opens a port is an exception, and meant. One as wide undoes the "!".
  const [negated, plain] = a.isNegated ? [a, b] : [b, a];
  const isReached =
    plain.network.covers(negated.network) &&
    written.isClosed(plain.network) === written.isClosed(negated.network);
  const opened = commonPorts(plain.ports, portsOtherThan(negated.ports));
  if (!isReached || opened.length === 0) return undefined;
  return `the policy rule "${plain.text}" opens ports ${formatPorts(opened)}, which "${negated.text}" leaves out`;
}
