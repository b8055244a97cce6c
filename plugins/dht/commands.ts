/** The declarations of `weft dht …`. */
import {
  strictOption,
  UsageError,
  defineCommand,
  formatMs,
  option,
  optional,
  required,
  types,
  utf8,
  type ValueType,
} from '../../core/index.ts';
import type { Hop } from './api.ts';
import { MAX_DATA_BYTES, MAX_REGISTRATION_DATA, REPLICATION, TTL_SECONDS } from './limits.ts';

/** Leaves room for a signed block's other fields. */
const MAX_VALUE_BYTES = MAX_DATA_BYTES - 5000;
export const URL_PREFIX = 'weft://contact/';

export const keyText = types.text(1024);

export const valueText: ValueType<string> = {
  name: 'text',
  parse(text) {
    if (utf8(text).length <= MAX_VALUE_BYTES) return text;
    throw new UsageError(`it is longer than ${MAX_VALUE_BYTES} bytes`);
  },
};

/** Canonical: lower case, with no leading zeros. */
export const numericKey: ValueType<string> = {
  name: 'hexadecimal number',
  parse(text) {
    const digits = /^(?:0x)?([\da-f]{1,64})$/i.exec(text)?.[1];
    if (digits) return BigInt(`0x${digits}`).toString(16);
    throw new UsageError(`"${text}" is not a number of 1 to 64 hexadecimal digits`);
  },
};

export const contactUrl: ValueType<string> = {
  name: 'contact URL',
  parse(text) {
    if (
      text.startsWith(URL_PREFIX) &&
      /^1\/([\da-f]{2}){100,300}$/.test(text.slice(URL_PREFIX.length))
    ) {
      return text;
    }
    throw new UsageError('it is not a whole contact URL, as `weft dht contact` prints one');
  },
};

const route = {
  r5n: option(types.boolean, '0', 'Route recursively, by a random walk first.'),
  path: option(types.boolean, '0', 'With --r5n: have each hop sign the path.'),
  replication: option(
    types.integer(1, REPLICATION.most),
    `${REPLICATION.usual}`,
    'How many nodes should hold it.',
  ),
};
const hex = option(types.boolean, '0', 'Values are hexadecimal, not text.');
const hops = option(types.boolean, '0', 'Show each node that is asked.');
const timeout = (seconds: number): ReturnType<typeof option<number>> =>
  option(types.number(0.1, 3600), `${seconds}`, 'Seconds after which to give up.');

function showHop({ address, round, rttMs }: Hop): string {
  return `  round ${round}: ${address} ${rttMs === null ? 'did not answer' : formatMs(rttMs)}`;
}

export interface Stored {
  key: string;
  stored: number;
  /** This node knows no other, and so is the only holder. */
  alone?: true;
}

export const putCommand = defineCommand({
  name: 'dht put',
  summary: 'Store a value, and keep it there until it expires',
  args: {
    key: required(keyText, 'Any text. With --type content, it is not used.'),
    value: required(valueText, 'The value.'),
    type: option(
      types.oneOf('value', 'content', 'signed'),
      'value',
      'One of many, found by its hash, or one that only this node can replace.',
    ),
    ttl: option(
      types.integer(1, TTL_SECONDS.most),
      `${TTL_SECONDS.usual}`,
      'Seconds until it expires.',
    ),
    hex,
    ...route,
  },
  show({ key, stored, alone }: Stored) {
    const taken = `Taken by ${stored} ${stored === 1 ? 'node' : 'nodes'}, under\n  ${key}`;
    return alone ? `${taken}\nThat node is this one, which reaches no other yet.` : taken;
  },
});

export interface Found {
  value: string;
  ttl: number;
  path?: readonly string[];
  /** Whether the path is truncated: its first hops are missing, or had a bad signature. */
  pathCut?: boolean;
}

export const getCommand = defineCommand({
  name: 'dht get',
  summary: 'List the values under a key',
  args: {
    key: required(keyText, 'As for put; with --type content, the hash that put printed.'),
    type: option(types.oneOf('value', 'content', 'signed'), 'value', 'As for put.'),
    owner: optional(types.node, "With --type signed: whose value, if not this node's."),
    timeout: timeout(5),
    strict: strictOption,
    follow: option(types.boolean, '0', 'Keep looking, and show each new value.'),
    hops,
    hex,
    ...route,
  },
  showEvent(event: Found | Hop) {
    if ('round' in event) return showHop(event);
    const path = event.path ? [...(event.pathCut ? ['(cut)'] : []), ...event.path] : [];
    return [event.value, ...path.map((hop) => `  via ${hop}`)].join('\n');
  },
  show: (found: Found[]) => (found.length === 0 ? 'Nothing found.' : ''),
  isEndless: ({ follow }) => follow,
});

type MonitorLine = { kind: string; type: string; key: string; from: string; bytes: number };

export const monitorCommand = defineCommand({
  name: 'dht monitor',
  summary: 'Show the gets, puts and replies that pass this node',
  args: {
    type: optional(types.text(32), 'Only this block type.'),
    key: optional(keyText, 'Only this key, as for put.'),
  },
  showEvent: ({ kind, type, key, from, bytes }: MonitorLine) =>
    `${kind.padEnd(5)} ${type} ${key.slice(0, 8)} ${bytes} B from ${from}`,
  show: () => '',
  isEndless: () => true,
});

export const registerCommand = defineCommand({
  name: 'dht register',
  summary: 'Register a numeric key for this node, until it is unregistered',
  args: {
    key: required(numericKey, 'Up to 64 hexadecimal digits.'),
    data: option(types.text(MAX_REGISTRATION_DATA), '', 'Text that those who find it are given.'),
  },
  show: ({ key }: { key: string; stored: number }) => `Registered ${key}`,
});

export const unregisterCommand = defineCommand({
  name: 'dht unregister',
  summary: 'End a registration',
  args: { key: required(numericKey, 'As it was registered.') },
  show: ({ key }: { key: string }) => `Unregistered ${key}`,
});

export interface FoundKey {
  key: string;
  address: string;
  data: string;
  /** On the last result of a search that stopped because it had as many as `--limit` asks for. */
  atLimit?: true;
}

export const findCommand = defineCommand({
  name: 'dht find',
  summary: 'Find registered keys: the exact one, the nearest, or those in a range',
  args: {
    key: optional(numericKey, 'The key to find; not for a range.'),
    nearest: option(types.boolean, '0', 'Take the numerically nearest, if not the key itself.'),
    min: optional(numericKey, 'The least key of a range.'),
    max: optional(numericKey, 'The greatest key of a range.'),
    limit: optional(
      types.integer(1, 4096),
      'At most this many results: 1 with --nearest, else 64.',
    ),
    any: option(types.boolean, '0', 'Stop at the first key found in the range.'),
    local: option(types.boolean, '1', "Include this node's own keys; --no-local leaves them out."),
    timeout: timeout(30),
    hops,
  },
  trailing: 'key',
  showEvent: (event: FoundKey | Hop) =>
    'round' in event ? showHop(event) : `${event.key}\n  ${event.address} ${event.data}`.trimEnd(),
  show(found: FoundKey[]) {
    if (found.length === 0) return 'Nothing found.';
    return found.at(-1)?.atLimit ? 'Stopped at the limit; there may be more.' : 'No more results.';
  },
});

export const contactCommand = defineCommand({
  name: 'dht contact',
  summary: "Print a node's signed contact as a URL",
  args: { address: optional(types.node, 'The node, if not this one.') },
  trailing: 'address',
  show: ({ url }: { address: string; url: string }) => url,
});

export const bootstrapCommand = defineCommand({
  name: 'dht bootstrap',
  summary: 'Enter the table by way of a contact URL',
  args: { url: required(contactUrl, 'From `weft dht contact` on another node.') },
  show: ({ address }: { address: string }) => `${address} answered.`,
});

export const COMMANDS = [
  putCommand,
  getCommand,
  monitorCommand,
  registerCommand,
  unregisterCommand,
  findCommand,
  contactCommand,
  bootstrapCommand,
];
