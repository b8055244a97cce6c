import {
  Prefix,
  defineCommand,
  defineManifest,
  formatMs,
  ipFamily,
  ipAddressType,
  list,
  option,
  optional,
  parseHostPort,
  prefixType,
  required,
  requiredList,
  table,
  types,
  type PluginContext,
  type ValueType,
} from '../../core/index.ts';
import { steeringOptions } from '../common/ip/steering.ts';
import { CLIENT_ADDRESSES, NO_PORT } from '../common/ip/exit-protocol.ts';

export type Context = PluginContext<typeof manifest>;

const destination: ValueType<{ host: string; port: number }> = {
  name: 'IP[:PORT]',
  parse(text) {
    const hasPort = !ipFamily(text) && text.includes(':');
    const { host, port } = hasPort ? parseHostPort(text) : { host: text, port: NO_PORT };
    return { host: ipAddressType.parse(host), port };
  },
};

export interface Explanation {
  address: string;
  /** "none": it is refused. */
  via: 'exit' | 'direct' | 'none';
  exit: string | null;
  reason: string;
  /** The exits that were considered, each with what speaks against it. */
  candidates: { address: string; rttMs: number | null; problem: string | null }[];
}

export const routeGetCommand = defineCommand({
  name: 'route get',
  summary: 'Explain which exit a new connection would take, and why',
  args: {
    address: required(destination, 'The destination; with no port, as for a ping.'),
    from: optional(ipAddressType, 'The LAN client that asks, if not this node.'),
  },
  show: ({ address, exit, reason, candidates }: Explanation) =>
    [
      `${address}: ${exit ? `through ${exit}, ` : ''}${reason}`,
      table(
        candidates.map((one) => [`  ${one.address}`, formatMs(one.rttMs), one.problem ?? 'usable']),
      ),
    ]
      .join('\n')
      .trimEnd(),
  isFailure: ({ via }) => via === 'none',
});

const trust = requiredList(types.member, 'The exits that may be used, the preferred first.');

export const manifest = defineManifest(
  {
    name: 'vpn',
    api: 1,
    summary: 'Sends traffic for chosen networks through exits, found by their policies.',
    wants: ['regex'],
    capabilities: ['network', 'mesh', 'messages', 'system', 'crypto'],
    commands: [routeGetCommand],
    options: {
      route: requiredList(
        prefixType,
        'The networks to reach through exits; 0.0.0.0/0 and ::/0 are all.',
      ),
      trust,
      bypass: list(prefixType, [], 'Networks within those to reach directly.'),
      override: list(
        prefixType,
        [],
        'Networks within those to reach through exits even if they are connected.',
      ),
      fallback: option(
        types.oneOf('block', 'direct'),
        'block',
        'What traffic does while there is no exit at all.',
      ),
      ...steeringOptions({
        device: 'weft-vpn',
        mark: '0x1000000',
        table: '7441',
        priority: '7450',
      }),
    },
    sections: {
      client: {
        summary:
          'LAN hosts that use other exits than the rest. The first of up to 15 that fits applies.',
        options: { source: requiredList(prefixType, 'Their addresses.'), trust },
      },
    },
  },
  ({ options, sections }, { error, warn }) => {
    const mostClients = CLIENT_ADDRESSES - 1;
    if (sections.client.length > mostClients) {
      error(`there may be at most ${mostClients} "client" sections`, sections.client[mostClients]);
    }
    const routes = options.route.map(Prefix.parse);
    for (const network of options.override.map(Prefix.parse)) {
      if (routes.some((route) => route.overlaps(network))) continue;
      warn(`"override" has ${network.text}, but no "route" does, so it goes through no exit`);
    }
  },
);
