import {
  UsageError,
  defineCommand,
  defineManifest,
  formatHostPort,
  list,
  listenAddress,
  option,
  optional,
  parseHostPort,
  required,
  requiredList,
  table,
  types,
  type PluginContext,
  type ValueType,
} from '../../core/index.ts';
import { MAX_PORT_LENGTH } from './wire.ts';

export type Context = PluginContext<typeof manifest>;

const portName: ValueType<string> = {
  name: 'port name',
  parse(text) {
    if (text === '') throw new UsageError('a port needs a name, such as ssh');
    return types.text(MAX_PORT_LENGTH).parse(text);
  },
};

/** A bare number is a port on loopback. */
const orLoopback = (text: string): string => (/^\d+$/.test(text) ? `127.0.0.1:${text}` : text);

const localEnd: ValueType<string> = {
  name: '[IP:]PORT',
  parse: (text) => listenAddress.parse(orLoopback(text)),
};

const serverAddress: ValueType<string> = {
  name: '[HOST:]PORT',
  parse(text) {
    const address = parseHostPort(orLoopback(text));
    if (address.port === 0) throw new UsageError('no server listens on port 0');
    return formatHostPort(address);
  },
};

const silent =
  <Result>(): ((result: Result) => string) =>
  () =>
    '';

const protocol = option(types.oneOf('tcp', 'udp'), 'tcp', 'What the local port speaks.');

export const FORWARD_OPTIONS = {
  listen: required(localEnd, 'Where to listen here; a bare port is on 127.0.0.1.'),
  target: required(portName, "A node's address or name, or a string to search for."),
  port: optional(portName, "The service's name. A search needs none."),
  protocol,
  trust: list(types.member, ['*'], 'The keys of the providers that a search may choose.'),
};

export const listenCommand = defineCommand({
  name: 'listen',
  summary: 'Wait for one channel, and join it to standard input and output',
  args: {
    port: required(portName, 'Any name.'),
    allow: list(types.member, ['*'], 'The keys that may connect.'),
  },
  show: silent<{ peer: string }>(),
});

export const connectCommand = defineCommand({
  name: 'connect',
  summary: 'Open a channel, and join it to standard input and output',
  args: {
    address: required(types.node, 'The node.'),
    port: required(portName, 'The name of a service, or what `weft listen` was given.'),
  },
  show: silent<{ peer: string }>(),
});

export const forwardCommand = defineCommand({
  name: 'forward',
  summary: "Make another node's service a local port, until interrupted",
  args: FORWARD_OPTIONS,
  trailing: 'port',
  isEndless: () => true,
  showEvent: (event: { listening: string } | { error: string }) =>
    'error' in event ? event.error : `Listening on ${event.listening}`,
  show: silent<null>(),
});

export interface ChannelInfo {
  peer: string;
  port: string;
  direction: 'in' | 'out';
}

export const channelsCommand = defineCommand({
  name: 'channels',
  summary: 'List the open channels',
  args: {},
  show: (all: ChannelInfo[]) =>
    table(all.map(({ direction, peer, port }) => [direction, peer, port])) || 'None.',
});

export const manifest = defineManifest({
  name: 'channel',
  api: 1,
  summary: 'Streams and messages to named ports of other nodes, with no TUN.',
  runsByDefault: true,
  provides: ['channel'],
  wants: ['regex'],
  capabilities: ['mesh', 'messages', 'crypto', 'network', 'names', 'memory'],
  commands: [listenCommand, connectCommand, forwardCommand, channelsCommand],
  sections: {
    service: {
      summary: 'A TCP or UDP server that this node offers to others.',
      options: {
        name: required(portName, 'The port that others ask for.'),
        address: required(serverAddress, 'The server; a bare port is on 127.0.0.1.'),
        protocol,
        allow: requiredList(types.member, 'The keys that may use it.'),
        announce: optional(types.text(4096), 'A pattern to announce it by.'),
      },
    },
    forward: {
      summary: "A local port that leads to another node's service.",
      options: FORWARD_OPTIONS,
    },
  },
});
