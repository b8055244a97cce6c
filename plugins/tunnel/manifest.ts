import {
  atMost,
  defineCommand,
  defineManifest,
  list,
  prefixType,
  required,
  types,
  type Option,
  type PluginContext,
} from '../../core/index.ts';
import { steeringOptions } from '../common/ip/steering.ts';

export type Context = PluginContext<typeof manifest>;

export const MAX_NETWORKS = 64;

const networks = (help: string): Option<readonly string[]> =>
  atMost(MAX_NETWORKS, list(prefixType, [], help));

export interface SiteView {
  address: string;
  /** Why it did not answer the last request. */
  problem: string | null;
  /** What this node took from it. */
  addresses: string[];
  routes: string[];
  refused: { network: string; reason: string }[];
}

export const sitesCommand = defineCommand({
  name: 'sites',
  summary: 'Show the addresses and routes taken from other sites, and those refused',
  args: {},
  show: (sites: SiteView[]) =>
    sites
      .flatMap(({ address, problem, addresses, routes, refused }) => [
        problem ? `${address}: ${problem}` : address,
        ...addresses.map((network) => `  address ${network}`),
        ...routes.map((network) => `  route ${network}`),
        ...refused.map(({ network, reason }) => `  refused ${network}: ${reason}`),
      ])
      .join('\n') || 'None. A "site" section adds one.',
});

export const manifest = defineManifest(
  {
    name: 'tunnel',
    api: 1,
    summary: 'Joins LANs, and hands out fixed addresses.',
    capabilities: ['network', 'mesh', 'messages', 'system', 'crypto', 'links', 'state'],
    commands: [sitesCommand],
    options: {
      bypass: networks("Networks within the sites' to reach directly."),
      ...steeringOptions({
        device: 'weft-site',
        mark: '0x2000000',
        table: '7442',
        priority: '7440',
      }),
    },
    sections: {
      site: {
        summary: 'A node to trade plain IP with.',
        options: {
          public_key: required(types.publicKey, 'Its key.'),
          offer: networks('The networks that it may reach through this node.'),
          assign: networks('The addresses and prefixes that it gets from this node.'),
          accept: networks('What it offers and assigns is taken only within these.'),
        },
      },
    },
  },
  ({ sections }, { error }, isNodeKey) => {
    const keys = new Set<string>();
    for (const site of sections.site) {
      const key = site.public_key;
      if (!isNodeKey(key)) error(`${key} is not the key of a node`, site);
      if (keys.has(key)) error(`two sites have the key ${key}`, site);
      keys.add(key);
    }
  },
);
