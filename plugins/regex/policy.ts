/**
 * Exit policies as patterns. A destination is spelled "exit/v4/", its address in hexadecimal, "/"
 * and its port in four digits. The address comes first, so that patterns have long prefixes.
 */
import { Prefix, UsageError, parseIp, toHex } from '../../core/index.ts';
import { MAX_PORT_NUMBER, POLICY_FORM, parsePolicyRule } from '../common/ip/policy.ts';

const DIGITS = '0123456789abcdef';
const ANY_DIGIT = '[0-9a-f]';

export function destinationText(address: string, port: number): string {
  const { family, bytes } = new Prefix(parseIp(address));
  if (!Number.isInteger(port) || port < 0 || port > MAX_PORT_NUMBER) {
    throw new UsageError(`${port} is not a port`);
  }
  return `exit/v${family}/${toHex(bytes)}/${portHex(port)}`;
}

/** A pattern for the destinations that any of the rules allows. */
export function policyPattern(rules: readonly string[]): string {
  if (rules.length === 0) throw new UsageError(`a policy needs a rule: ${POLICY_FORM}`);
  return `exit/${anyOf(rules.map(rulePattern))}`;
}

function rulePattern(text: string): string {
  const rules = parsePolicyRule(text);
  const networks = rules.map(
    ({ network }) =>
      `v${network.family}/${between(toHex(network.bytes), toHex(network.lastAddress))}`,
  );
  const ports = rules[0].ports.map(([first, last]) => between(portHex(first), portHex(last)));
  return `${anyOf(networks)}/${anyOf(ports)}`;
}

/** Matches the hexadecimal numbers from `low` to `high`, which have the same length. */
function between(low: string, high: string): string {
  if (low === high) return low;
  if (low[0] === high[0]) return low[0] + between(low.slice(1), high.slice(1));
  const rest = low.length - 1;
  const [zeros, allF] = ['0'.repeat(rest), 'f'.repeat(rest)];
  const isLowWhole = low.slice(1) === zeros;
  const isHighWhole = high.slice(1) === allF;
  const whole = DIGITS.slice(
    DIGITS.indexOf(low[0]) + Number(!isLowWhole),
    DIGITS.indexOf(high[0]) + Number(isHighWhole),
  );
  return anyOf([
    ...(isLowWhole ? [] : [low[0] + between(low.slice(1), allF)]),
    ...(whole === ''
      ? []
      : [whole === DIGITS ? anyDigits(rest + 1) : digitClass(whole) + anyDigits(rest)]),
    ...(isHighWhole ? [] : [high[0] + between(zeros, high.slice(1))]),
  ]);
}

function anyDigits(count: number): string {
  return count < 2 ? ANY_DIGIT.repeat(count) : `${ANY_DIGIT}{${count}}`;
}

function digitClass(digits: string): string {
  const runs = digits.match(/\d+|[a-f]+/g) ?? [];
  return digits.length === 1
    ? digits
    : `[${runs.map((run) => (run.length > 2 ? `${run[0]}-${run.at(-1)}` : run)).join('')}]`;
}

function anyOf(patterns: readonly string[]): string {
  return patterns.length === 1 ? patterns[0] : `(${patterns.join('|')})`;
}

function portHex(port: number): string {
  return port.toString(16).padStart(4, '0');
}
