import { defineCommand, defineManifest, option, required, table, types } from '../../core/index.ts';
import { MAX_COST } from './voucher.ts';

/** The service "size". */
export interface NetworkSize {
  /** About how many nodes this one can reach, itself included. */
  estimate(): number;
  /** Calls back once the estimate has moved by a fifth or more, and has settled. */
  onShift(listener: () => void): void;
}

/** The service "costs". */
export interface Costs {
  /** Fixes the cost of a neighbour's link while the caller runs. A "link" section overrides it. */
  set(address: string, cost: number): void;
}

declare module '../../core/index.ts' {
  interface Services {
    size: NetworkSize;
    costs: Costs;
  }
}

export interface SizeReport {
  size: number;
  /** Whether the network is small enough to have been counted. */
  exact: boolean;
  landmarks: number;
  isLandmark: boolean;
  /** The nodes of which this one holds a link or a locator, not counting its neighbours. */
  knownNodes: number;
  locators: number;
}

export const sizeCommand = defineCommand({
  name: 'size',
  summary: 'Estimate how many nodes the network has',
  args: {},
  show: (report: SizeReport) =>
    table([
      ['Nodes', `${report.exact ? '' : 'about '}${report.size}`],
      ['Landmarks', `${report.landmarks}${report.isLandmark ? ', this node among them' : ''}`],
      ['Known beyond the neighbours', String(report.knownNodes)],
      ['Locators kept', String(report.locators)],
    ]),
});

export interface GatheredGraph {
  /** The version is null where the node did not answer. */
  nodes: { id: string; version: number | null }[];
  edges: { sourceID: string; targetID: string; cost: number }[];
  complete: boolean;
}

export const gatherCommand = defineCommand({
  name: 'map',
  summary: "Gather the network's graph",
  args: { timeout: option(types.number(1, 3600), '120', 'Seconds after which to make do.') },
  show: ({ nodes, edges }: GatheredGraph) => `${nodes.length} nodes, ${edges.length} links`,
});

export const manifest = defineManifest(
  {
    name: 'routing',
    api: 1,
    summary: 'Finds routes to nodes beyond the neighbours.',
    runsByDefault: true,
    provides: ['router', 'size', 'costs'],
    capabilities: ['links', 'mesh', 'messages', 'crypto', 'memory'],
    commands: [sizeCommand, gatherCommand],
    options: {
      leaf: option(
        types.boolean,
        '0',
        'Relay for nobody and stay nearly silent, for metered links.',
      ),
      map: option(types.boolean, '1', 'Whether this node and its links appear in `weft map`.'),
    },
    sections: {
      link: {
        summary: 'Sets the cost of the link to one neighbour, in place of the measured one.',
        options: {
          public_key: required(types.publicKey, "The neighbour's key."),
          cost: required(
            types.integer(1, MAX_COST),
            'A clean link costs 20 plus its round trip in milliseconds.',
          ),
        },
      },
    },
  },
  ({ sections }, { warn }) => {
    for (const link of sections.link) {
      const last = sections.link.findLast(({ public_key }) => public_key === link.public_key);
      if (last !== link) {
        warn('a later link section has the same key, and only that one counts.', link);
      }
    }
  },
);
