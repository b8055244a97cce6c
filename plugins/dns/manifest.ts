import {
  Prefix,
  UsageError,
  atMost,
  defineCommand,
  defineManifest,
  formatHostPort,
  formatIp,
  ipFamily,
  list,
  listenAddress,
  option,
  parseIp,
  prefixType,
  required,
  requiredList,
  types,
  type PluginContext,
  type ValueType,
} from '../../core/index.ts';
import { DEFAULT_PREFIX } from './address-map.ts';
import { checkSettings } from './check.ts';
import { MAX_ADDRESSES } from './zone-format.ts';

export type Context = PluginContext<typeof manifest>;

const LABEL = /^[a-z\d_]([a-z\d_-]{0,61}[a-z\d])?$/;
const PRIVATE_CLIENTS = [
  '127.0.0.0/8',
  '10.0.0.0/8',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '::1',
  'fd00::/8',
];

function labels(name: string, most: number): ValueType<string> {
  return {
    name,
    parse(text) {
      const parts = text.toLowerCase().split('.');
      if (parts.length <= most && parts.every((part) => LABEL.test(part))) return parts.join('.');
      const dots = most === 1 ? ', with no dot' : '';
      throw new UsageError(
        `"${text}" is not a ${name}: up to 63 letters, digits and inner "-"${dots}`,
      );
    },
  };
}

const target: ValueType<string> = {
  name: 'IP address or public key',
  parse: (text) => (text.endsWith('.k') ? types.publicKey.parse(text) : formatIp(parseIp(text))),
};

const clientNetwork: ValueType<string> = {
  name: 'network',
  parse(text) {
    const network = Prefix.parse(text);
    if (network.length >= 8) return network.text;
    throw new UsageError(`${text} would make an open resolver; name your own networks`);
  },
};

const server: ValueType<string> = {
  name: 'IP[:PORT]',
  parse: (text) =>
    listenAddress.parse(ipFamily(text) ? formatHostPort({ host: text, port: 53 }) : text),
};

function network(name: string, fits: (prefix: Prefix) => boolean): ValueType<string> {
  return {
    name,
    parse(text) {
      if (fits(Prefix.parse(text))) return prefixType.parse(text);
      throw new UsageError(`${text} is not an ${name}`);
    },
  };
}

export const resolveCommand = defineCommand({
  name: 'resolve',
  summary: 'Show the addresses that a name in the mesh stands for',
  args: { name: required(labels('name', 16), 'With or without the suffix.') },
  show: (found: { address: string }[]) =>
    found.map(({ address }) => address).join('\n') || 'Nothing found.',
});

export const manifest = defineManifest(
  {
    name: 'dns',
    api: 1,
    summary: 'Names for nodes, DNS through exits, and translation between IPv4 and IPv6.',
    requires: ['dht'],
    wants: ['regex'],
    capabilities: ['network', 'messages', 'crypto', 'names', 'system'],
    commands: [resolveCommand],
    options: {
      listen: list(listenAddress, ['127.0.0.1:5335'], 'Where it answers, by UDP and TCP.'),
      allow: list(clientNetwork, PRIVATE_CLIENTS, 'The networks whose hosts may ask.'),
      suffix: option(labels('domain', 4), 'weft', 'The domain of names in the mesh.'),
      upstream: list(server, [], 'Servers for all other names, tried in order.'),
      trust: list(
        types.member,
        [],
        'DNS exits to send all other names to, in place of "upstream".',
      ),
      exit_allow: list(
        types.member,
        [],
        'Makes this node a DNS exit for these keys; needs "upstream".',
      ),
      translate: list(
        types.oneOf('ipv4', 'ipv6'),
        [],
        'Gives a name that lacks this family a mapped address in it.',
      ),
      pool: option(
        network(
          'IPv4 network of /8 to /28',
          ({ family, length }) => family === 4 && length >= 8 && length <= 28,
        ),
        '198.19.0.0/16',
        'The addresses that stand for IPv6 hosts.',
      ),
      prefix: option(
        network('IPv6 network of /96', ({ family, length }) => family === 6 && length === 96),
        DEFAULT_PREFIX,
        'The addresses that stand for IPv4 hosts. With the default, public hosts are in 64:ff9b:1:7765::/96.',
      ),
      device: option(types.device, 'weft-map', 'The interface that translates.'),
    },
    sections: {
      name: {
        summary:
          "A pet name. If it stands for a node, the names below it are those of that node's zone.",
        options: {
          name: required(labels('label', 1), 'Without the suffix.'),
          address: atMost(MAX_ADDRESSES, requiredList(target, 'What it stands for.')),
          publish: option(
            types.boolean,
            '0',
            "Whether it is also in this node's zone, for all to see.",
          ),
        },
      },
    },
  },
  checkSettings,
);
