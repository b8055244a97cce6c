/** Reads the output of `iptables-save` and `ip6tables-save`, of either back end. */
import { Prefix, ipFamily, parseIp, type Family } from '../../../../core/index.ts';
import {
  PROTOCOL_NUMBERS,
  isDevice,
  negateIf,
  type Action,
  type MatchResult,
  type Chain,
  type Match,
  type Rule,
  type MatchCategory,
  type Table,
  type TestPacket,
} from './model.ts';
import { TCP_FLAGS, addressType, tcpFlagsOf } from './packet-facts.ts';

type Test = (packet: TestPacket, ...values: string[]) => MatchResult;

interface Option {
  readonly name: string;
  readonly values: string[];
  readonly isNegated: boolean;
}

const VERDICTS: Partial<Record<string, Action>> = {
  ACCEPT: { kind: 'accept' },
  DROP: { kind: 'drop' },
  REJECT: { kind: 'drop' },
  TARPIT: { kind: 'drop' },
  RETURN: { kind: 'return' },
  NFQUEUE: { kind: 'unknown' },
  QUEUE: { kind: 'unknown' },
  TPROXY: { kind: 'unknown' },
  SYNPROXY: { kind: 'unknown' },
};
const ECHO_TYPES = { 4: { new: '8', established: '0' }, 6: { new: '128', established: '129' } };

const hasState: Test = ({ state }, states) => states.split(',').includes(state.toUpperCase());
const hasIcmpType: Test = ({ family, state }, type) =>
  type === 'any' || type.split('/')[0] === ECHO_TYPES[family][state];
const never: Test = () => false;

const TESTS: Partial<Record<string, Test>> = {
  '-i': ({ input }, name) => isDevice(name, '+', input),
  '-o': ({ output }, name) => isDevice(name, '+', output),
  '-s': ({ source }, network) => isInNetwork(source, network),
  '-d': ({ destination }, network) => isInNetwork(destination, network),
  '-p': ({ protocol }, name) =>
    ['all', protocol, String(PROTOCOL_NUMBERS[protocol])].includes(
      name.replace('ipv6-icmp', 'icmpv6'),
    ),
  '--sport': ({ sourcePort }, ports) => isInPorts(sourcePort, ports),
  '--sports': ({ sourcePort }, ports) => isInPorts(sourcePort, ports),
  '--dport': ({ destinationPort }, ports) => isInPorts(destinationPort, ports),
  '--dports': ({ destinationPort }, ports) => isInPorts(destinationPort, ports),
  '--state': hasState,
  '--ctstate': hasState,
  '--icmp-type': hasIcmpType,
  '--icmpv6-type': hasIcmpType,
  '--tcp-flags': (packet, mask, set) => (tcpFlagsOf(packet) & flagsOf(mask)) === flagsOf(set),
  '--src-type': (packet, types) => types.toLowerCase().includes(addressType(packet, 'source')),
  '--dst-type': (packet, types) => types.toLowerCase().includes(addressType(packet, 'destination')),
  '--pkt-type': (_packet, type) => type === 'unicast',
  '--mark': ({ mark }, text) => {
    const [value, mask = -1] = text.split('/').map(Number);
    return (mark & mask) >>> 0 === value;
  },
  '--hl-eq': (_packet, hops) => hops === '64',
  '--pol': (_packet, policy) => policy === 'none',
  '--invert': never,
  // A test packet is whole and plain, and the first from its sender.
  '-f': never,
  '--rt-type': never,
  '--physdev-is-bridged': never,
  '--rcheck': never,
  '--update': never,
  '--connlimit-above': never,
  '--hashlimit-above': never,
};
/** These match any single packet, or only qualify another option. */
const NEUTRAL =
  /^(-m|--(comment|limit|hashlimit-|connlimit-|dir$|set$|name$|mask$|seconds|hitcount|rsource|rdest|rttl|reap|loose|validmark|accept-local))/;
const CATEGORIES: Partial<Record<string, MatchCategory>> = {
  '-i': 'origin',
  '-s': 'origin',
  '-d': 'origin',
  '-p': 'service',
  '--dport': 'service',
  '--dports': 'service',
};

export function parseIptables(text: string, program: string, family: Family): Table[] {
  const tables: Table[] = [];
  let chains = new Map<string, Chain>();
  for (const line of text.split('\n')) {
    const [first = '', second = '', ...rest] = line.match(/"(?:[^"\\]|\\.)*"|\S+/g) ?? [];
    if (first.startsWith('*')) {
      chains = new Map();
      tables.push({ program, name: first.slice(1), families: [family], chains });
    } else if (first.startsWith(':')) {
      const name = first.slice(1);
      const isBase = second !== '-' && tables.at(-1)?.name !== 'nat';
      const hook = isBase ? name.toLowerCase() : undefined;
      chains.set(name, { name, hook, policy: second === 'DROP' ? 'drop' : 'accept', rules: [] });
    } else if (first === '-A') chains.get(second)?.rules.push(ruleOf(optionsOf(rest), chains));
  }
  return tables;
}

function optionsOf(words: readonly string[]): Option[] {
  const options: Option[] = [];
  for (const [i, word] of words.entries()) {
    const isName = word.startsWith('-') && words[i - 1] !== '--comment';
    if (isName) options.push({ name: word, values: [], isNegated: words[i - 1] === '!' });
    else if (word !== '!') options.at(-1)?.values.push(word);
  }
  return options;
}

function ruleOf(options: readonly Option[], chains: ReadonlyMap<string, Chain>): Rule {
  const targetAt = options.findIndex(({ name }) => name === '-j' || name === '-g');
  const action =
    targetAt < 0 ? ({ kind: 'continue' } as const) : actionOf(options[targetAt], chains);
  const tests = targetAt < 0 ? options : options.slice(0, targetAt);
  return {
    matches: tests.filter(({ name }) => !NEUTRAL.test(name)).map((one) => matchOf(one, action)),
    namesPort: tests.some(({ name }) => name.startsWith('--dport')),
    action: () => action,
  };
}

/** Any other target, such as LOG or MARK, lets the packet go on. */
function actionOf({ name, values: [target] }: Option, chains: ReadonlyMap<string, Chain>): Action {
  if (chains.has(target)) return { kind: name === '-g' ? 'goto' : 'jump', chain: target };
  return VERDICTS[target] ?? { kind: 'continue' };
}

function matchOf({ name, values, isNegated }: Option, { kind }: Action): Match {
  // A list of banned addresses, as fail2ban keeps, is not about Weft's traffic.
  if (name === '--match-set' && kind === 'drop' && !isNegated) return { holds: () => false };
  return {
    category: CATEGORIES[name],
    holds: (packet) => negateIf(isNegated, TESTS[name]?.(packet, ...values)),
  };
}

function isInNetwork(address: Uint8Array, text: string): MatchResult {
  const [host, length = String(8 * address.length)] = text.split('/');
  if (!ipFamily(host) || !/^\d+$/.test(length)) return undefined;
  return Prefix.around(parseIp(host), Number(length)).has(address);
}

function isInPorts(port: number, text: string): boolean {
  return text.split(',').some((range) => {
    const [first, last = first] = range.split(':').map(Number);
    return first <= port && port <= last;
  });
}

function flagsOf(text: string): number {
  const names = text.toLowerCase().split(',');
  return Object.entries(TCP_FLAGS)
    .filter(([name]) => names.includes(name) || names.includes('all'))
    .reduce((all, [, bit]) => all | bit, 0);
}
