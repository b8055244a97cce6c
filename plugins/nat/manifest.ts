import {
  UsageError,
  defineCommand,
  defineManifest,
  ipFamily,
  option,
  optional,
  table,
  types,
  type PluginContext,
  type ValueType,
} from '../../core/index.ts';
import type {} from '../udp/manifest.ts';

export type Context = PluginContext<typeof manifest>;

export interface NatReport {
  /** This node's UDP addresses, as its peers see them. */
  observed: string[];
  behindNat: boolean;
  /** Where the gateway forwards to this node. */
  mapped: string | null;
  mappingError: string | null;
  /** The nodes to which a shortcut is up. */
  shortcuts: string[];
}

export const natCommand = defineCommand({
  name: 'nat',
  summary: "Ask the peers for this node's outside address",
  args: {},
  show: ({ observed, behindNat, mapped, mappingError, shortcuts }: NatReport) =>
    table([
      ['Seen at', observed.join(' ') || 'unknown: no peer is up over UDP'],
      ['Behind a NAT', behindNat ? 'yes' : 'not that a peer sees'],
      ['Mapped port', mapped ?? mappingError ?? 'not asked for'],
      ['Shortcuts', shortcuts.join(' ') || 'none'],
    ]),
});

const ipv4: ValueType<string> = {
  name: 'IPv4 address',
  parse(text) {
    if (ipFamily(text) === 4) return text;
    throw new UsageError(`"${text}" is not an IPv4 address`);
  },
};

export const manifest = defineManifest({
  name: 'nat',
  api: 1,
  summary: 'Learns the outside address, and makes direct links through NATs.',
  runsByDefault: true,
  wants: ['udp'],
  capabilities: ['network', 'links', 'mesh', 'messages', 'crypto', 'state'],
  commands: [natCommand],
  options: {
    shortcuts: option(
      types.boolean,
      '1',
      "Whether to link directly with nodes that this one talks to through a NAT. They learn this node's IP address.",
    ),
    map_port: option(
      types.oneOf('off', 'auto', 'pcp', 'pmp', 'upnp'),
      'off',
      'Ask the gateway to forward the UDP port: by PCP (or else NAT-PMP), by NAT-PMP, by UPnP, or by any.',
    ),
    gateway: optional(ipv4, 'Whom to ask, if not the default gateway.'),
  },
});
