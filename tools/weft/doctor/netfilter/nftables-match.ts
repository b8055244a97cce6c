/** Evaluates nftables' comparisons, as its JSON writes them. */
import * as v from 'valibot';
import { Prefix, ipFamily, parseIp, toHex } from '../../../../core/index.ts';
import {
  PROTOCOL_NUMBERS,
  allOf,
  anyOf,
  isDevice,
  negateIf,
  type MatchResult,
  type MatchCategory,
  type TestPacket,
} from './model.ts';
import { addressType, tcpFlagsOf, TCP_FLAGS } from './packet-facts.ts';

/** The elements of named sets, by "@name". */
export type Sets = ReadonlyMap<string, readonly unknown[]>;

/** The packet has no such header, so that no comparison holds, not even "!=". */
const ABSENT = Symbol('absent');
type Value = string | number | boolean | Uint8Array | typeof ABSENT | undefined | Value[];

const Key = v.object({ key: v.string(), dir: v.optional(v.string()) });
const Expression = v.object({
  meta: v.optional(Key),
  ct: v.optional(Key),
  payload: v.optional(v.object({ protocol: v.string(), field: v.string() })),
  fib: v.optional(v.object({ result: v.string(), flags: v.unknown() })),
  concat: v.optional(v.array(v.unknown())),
  '&': v.optional(v.tuple([v.unknown(), v.unknown()])),
});
const Operand = v.object({
  set: v.optional(v.array(v.unknown())),
  elem: v.optional(v.object({ val: v.unknown() })),
  range: v.optional(v.tuple([v.unknown(), v.unknown()])),
  prefix: v.optional(v.object({ addr: v.string(), len: v.number() })),
  concat: v.optional(v.array(v.unknown())),
  '|': v.optional(v.array(v.unknown())),
});

const STATES = { invalid: 1, established: 2, related: 4, new: 8, untracked: 64 };
const STATUSES = { expected: 1, 'seen-reply': 2, assured: 4, confirmed: 8, snat: 16, dnat: 32 };
const NUMBERS: Partial<Record<string, number>> = {
  ...PROTOCOL_NUMBERS,
  'ipv6-icmp': PROTOCOL_NUMBERS.icmpv6,
  ...TCP_FLAGS,
  ...STATES,
  ...STATUSES,
};

export function categoryOf(left: unknown): MatchCategory | undefined {
  const text = JSON.stringify(left);
  if (text.includes('"concat"')) return undefined;
  if (/"(dport|l4proto|nexthdr)"|"field":"protocol"/.test(text)) return 'service';
  return /"(saddr|daddr|iif|iifname)"/.test(text) ? 'origin' : undefined;
}

export function compare(
  { op, left, right }: { op: string; left: unknown; right: unknown },
  packet: TestPacket,
  sets: Sets,
): MatchResult {
  const value = valueOf(left, packet);
  if (value === ABSENT || (Array.isArray(value) && value.includes(ABSENT))) return false;
  if (op === '==' || op === '!=') return negateIf(op === '!=', equals(value, right, sets));
  const number = numberOf(right);
  if (typeof value !== 'number' || number === undefined) return undefined;
  const answers: Partial<Record<string, boolean>> = {
    in: (value & number) !== 0,
    '!': (value & number) === 0,
    '<': value < number,
    '>': value > number,
    '<=': value <= number,
    '>=': value >= number,
  };
  return answers[op];
}

function valueOf(left: unknown, packet: TestPacket): Value {
  if (!v.is(Expression, left)) return undefined;
  const { meta, ct, payload, fib, concat, '&': masked } = left;
  if (meta) return metaValue(meta.key, packet);
  if (ct) return conntrackValue(ct.key, packet);
  if (payload) return headerValue(payload.protocol, payload.field, packet);
  if (concat) return concat.map((part) => valueOf(part, packet));
  if (fib?.result === 'type') {
    return addressType(packet, [fib.flags].flat().includes('saddr') ? 'source' : 'destination');
  }
  // Test packets come in by the interface that leads back to their source.
  if (fib) return true;
  if (!masked) return undefined;
  const [value, mask] = [valueOf(masked[0], packet), numberOf(masked[1])];
  if (value === ABSENT) return ABSENT;
  return typeof value === 'number' && mask !== undefined ? (value & mask) >>> 0 : undefined;
}

function metaValue(key: string, packet: TestPacket): Value {
  const { input = '', output = '', family, protocol, mark } = packet;
  const values: Record<string, Value> = {
    iif: input,
    iifname: input,
    oif: output,
    oifname: output,
    nfproto: `ipv${family}`,
    protocol: family === 4 ? 'ip' : 'ip6',
    l4proto: PROTOCOL_NUMBERS[protocol],
    pkttype: 'host',
    mark,
  };
  return values[key];
}

function conntrackValue(key: string, { state }: TestPacket): Value {
  const isReply = state === 'established';
  const values: Record<string, Value> = {
    state: STATES[state],
    status: isReply ? STATUSES['seen-reply'] | STATUSES.confirmed : 0,
    direction: isReply ? 'reply' : 'original',
    helper: ABSENT,
    mark: 0,
  };
  return values[key];
}

function headerValue(header: string, field: string, packet: TestPacket): Value {
  const { family, protocol, state } = packet;
  const hasPorts = protocol === 'tcp' || protocol === 'udp';
  const headers = [family === 4 ? 'ip' : 'ip6', protocol, ...(hasPorts ? ['th'] : [])];
  if (!headers.includes(header)) return ABSENT;
  const values: Record<string, Value> = {
    saddr: packet.source,
    daddr: packet.destination,
    protocol: PROTOCOL_NUMBERS[protocol],
    nexthdr: PROTOCOL_NUMBERS[protocol],
    ttl: 64,
    hoplimit: 64,
    'frag-off': 0,
    sport: packet.sourcePort,
    dport: packet.destinationPort,
    flags: tcpFlagsOf(packet),
    type: state === 'new' ? 'echo-request' : 'echo-reply',
    code: 0,
  };
  return values[field];
}

/** A list, or names joined by "|", is a set of flags. */
function numberOf(operand: unknown): number | undefined {
  if (typeof operand === 'number') return operand;
  if (typeof operand === 'string') return NUMBERS[operand];
  const flags: unknown = v.is(Operand, operand) ? (operand['|'] ?? operand) : operand;
  if (!Array.isArray(flags)) return undefined;
  const numbers = flags.flatMap((flag) => numberOf(flag) ?? []);
  return numbers.length === flags.length ? numbers.reduce((all, one) => all | one, 0) : undefined;
}

function equals(value: Value, operand: unknown, sets: Sets): MatchResult {
  const isIn = (members?: readonly unknown[]): MatchResult =>
    members && anyOf(members.map((member) => equals(value, member, sets)));
  if (value === undefined) return undefined;
  if (typeof operand === 'string' && operand.startsWith('@')) return isIn(sets.get(operand));
  if (Array.isArray(operand)) return isIn(operand);
  if (!v.is(Operand, operand)) return equalsPlain(value, operand);

  const { set, elem, range, prefix, concat } = operand;
  if (set) return isIn(set);
  if (elem) return equals(value, elem.val, sets);
  if (range) return isWithin(value, ...range);
  if (concat && Array.isArray(value)) {
    return allOf(value.map((part, i) => equals(part, concat[i], sets)));
  }
  if (prefix && value instanceof Uint8Array) {
    return Prefix.around(parseIp(prefix.addr), prefix.len).has(value);
  }
  return equalsPlain(value, operand);
}

function equalsPlain(value: Value, operand: unknown): MatchResult {
  if (typeof value === 'boolean') return typeof operand === 'boolean' ? operand : operand !== 0;
  if (typeof value === 'number') {
    const number = numberOf(operand);
    // A name that is not known here is that of another protocol or state.
    return number === undefined && typeof operand !== 'string' ? undefined : value === number;
  }
  if (typeof value === 'string') return isDevice(String(operand), '*', value);
  return isWithin(value, operand, operand);
}

function isWithin(value: Value, first: unknown, last: unknown): MatchResult {
  if (typeof value === 'number') return Number(first) <= value && value <= Number(last);
  const ends = [first, last].map(String);
  if (!(value instanceof Uint8Array) || !ends.every(ipFamily)) return undefined;
  const [low, high] = ends.map(parseIp).map(toHex);
  return low <= toHex(value) && toHex(value) <= high;
}
