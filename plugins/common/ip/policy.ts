/** Rules that name networks and ports, as an exit's policy does. */
import { Prefix, UsageError, ipFamily } from '../../../core/index.ts';

export const MAX_PORT_NUMBER = 0xffff;
export const POLICY_FORM = 'NETWORK[:PORTS], like 198.51.100.0/24:80-443,8080 or ::/0:!25';

export type PortRange = readonly [first: number, last: number];

export interface PolicyRule {
  readonly network: Prefix;
  readonly ports: readonly PortRange[];
  /** The rule was written with "!". `ports` still lists the ports that it allows. */
  readonly isNegated: boolean;
}

/** A rule with no network gives one for each family. */
export function parsePolicyRule(rule: string): PolicyRule[] {
  // Only brackets or a prefix length tell where an IPv6 address ends and its ports begin.
  const match =
    /^\[([^\]]+)\](\/\d+)?(?::(.*))?$/.exec(rule) ??
    /^([^/]+)(\/\d+)(?::(.*))?$/.exec(rule) ??
    /^([\d.]*)()(?::([^:]*))?$/.exec(rule) ??
    /^(.*)$/s.exec(rule);
  const [, address = '', length = '', ports] = match ?? [];
  if (rule === '' || address.includes('%') || (address !== '' && !ipFamily(address))) {
    throw new UsageError(`"${rule}" is not ${POLICY_FORM}`);
  }
  const networks = address === '' ? ['0.0.0.0/0', '::/0'] : [address + length];
  return networks.map((text) => ({
    network: Prefix.parse(text),
    ports: parsePorts(ports, rule),
    isNegated: ports?.startsWith('!') ?? false,
  }));
}

/** Like "80-443,8080", or "!25" for all others. */
export function parsePorts(text: string | undefined, rule: string): PortRange[] {
  if (text === undefined || text === '*') return [[0, MAX_PORT_NUMBER]];
  const listed = text
    .replace(/^!/, '')
    .split(',')
    .map((item): PortRange => {
      const [, first, last = first] = /^(\d{1,5})(?:-(\d{1,5}))?$/.exec(item) ?? [];
      if (Number(first) <= Number(last) && Number(last) <= MAX_PORT_NUMBER) {
        return [Number(first), Number(last)];
      }
      throw new UsageError(`in "${rule}", "${item}" is not a port or a rising range of ports`);
    });
  if (!text.startsWith('!')) return listed;
  const others = portsOtherThan(listed);
  if (others.length === 0) throw new UsageError(`"${rule}" allows no port`);
  return others;
}

/** In rising order, with no overlap. */
export function portsOtherThan(ranges: readonly PortRange[]): PortRange[] {
  const others: PortRange[] = [];
  let next = 0;
  for (const [first, last] of [...ranges].sort((a, b) => a[0] - b[0])) {
    if (first > next) others.push([next, first - 1]);
    next = Math.max(next, last + 1);
  }
  if (next <= MAX_PORT_NUMBER) others.push([next, MAX_PORT_NUMBER]);
  return others;
}

export function commonPorts(a: readonly PortRange[], b: readonly PortRange[]): PortRange[] {
  return portsOtherThan([...portsOtherThan(a), ...portsOtherThan(b)]);
}

export function hasPort(ranges: readonly PortRange[], port: number): boolean {
  return ranges.some(([first, last]) => first <= port && port <= last);
}

export function formatPorts(ranges: readonly PortRange[]): string {
  return ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join();
}
