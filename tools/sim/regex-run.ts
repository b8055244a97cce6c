/** Overlapping patterns, and searches that are checked against JavaScript's own RegExp. */
import { destinationText, policyPattern } from '../../plugins/regex/policy.ts';
import { DHT_SETTLES_MS } from './dht-run.ts';
import {
  bootRouting,
  median,
  pick,
  runStaggered,
  enablePlugins,
  type Scenario,
} from './scenario.ts';
import type { Simulation } from './simulation.ts';
import { mean } from './traffic.ts';

const PATTERNS = 500;
const STAGGER_MS = 10_000;

export interface RegexFigures {
  nodes: number;
  patterns: number;
  searches: number;
  providersMean: number;
  missed: number;
  false: number;
  /** The times until a search ended, and until it found its first provider. */
  medianSeconds: number;
  medianFirstSeconds: number;
}

export const regexScenario: Scenario<Record<string, never>, RegexFigures> = {
  async run(context) {
    const { simulation, beginPhase } = context;
    const { nodes } = simulation;
    await bootRouting(context);
    await enablePlugins(context, ['dht', 'regex'], DHT_SETTLES_MS);

    beginPhase('announcing');
    const families = patternFamilies(simulation);
    const offers = Array.from({ length: PATTERNS }, () => ({
      node: pick(simulation, nodes),
      pattern: pick(simulation, families).pattern(),
    }));
    await runStaggered(simulation, STAGGER_MS, offers.length, (i) => {
      const { node, pattern } = offers[i];
      return node.service('regex').announce(pattern).published;
    });

    beginPhase('searching');
    const references = offers.map(({ node, pattern }) => ({
      address: node.address,
      expression: new RegExp(`^(?:${pattern})$`, 'u'),
    }));
    const searchOne = async (): Promise<{
      expected: number;
      missed: number;
      false: number;
      seconds: number;
      first: number[];
    }> => {
      const text = pick(simulation, families).text();
      const expected = new Set(
        references.filter(({ expression }) => expression.test(text)).map(({ address }) => address),
      );
      const startedAt = simulation.seconds;
      const found: { address: string; seconds: number }[] = [];
      const regex = pick(simulation, nodes).service('regex');
      await regex.search(text, {}, (address) =>
        found.push({ address, seconds: simulation.seconds - startedAt }),
      ).done;
      const right = new Set(
        found.map(({ address }) => address).filter((address) => expected.has(address)),
      ).size;
      const first = found.slice(0, 1).map(({ seconds }) => seconds);
      return {
        expected: expected.size,
        missed: expected.size - right,
        false: found.length - right,
        seconds: simulation.seconds - startedAt,
        first,
      };
    };
    const searches = await runStaggered(simulation, 4 * STAGGER_MS, context.pairs, searchOne);

    return {
      nodes: nodes.length,
      patterns: PATTERNS,
      searches: searches.length,
      providersMean: mean(searches.map(({ expected }) => expected)),
      missed: searches.reduce((sum, search) => sum + search.missed, 0),
      false: searches.reduce((sum, search) => sum + search.false, 0),
      medianSeconds: median(searches.map(({ seconds }) => seconds)),
      medianFirstSeconds: median(searches.flatMap(({ first }) => first)),
    };
  },

  rows: (figures) => [
    ['Nodes, patterns, searches', `${figures.nodes}, ${figures.patterns}, ${figures.searches}`],
    ['Providers a search', `mean ${figures.providersMean.toFixed(1)}`],
    ['Providers missed, and false', `${figures.missed}, ${figures.false}`],
    [
      'Median search',
      `${figures.medianSeconds.toFixed(2)} s, first provider after ${figures.medianFirstSeconds.toFixed(2)} s`,
    ],
  ],
};

/** Kinds of pattern that overlap among themselves, each with the strings that one would search for. */
function patternFamilies(simulation: Simulation): { pattern(): string; text(): string }[] {
  const one = <T>(...items: T[]): T => pick(simulation, items);
  const number = (limit: number): number => simulation.world.random.below(limit);
  const word = (): string =>
    one('attic', 'garage', 'küche', 'office', 'roof', 'shed', '屋根', 'hall');
  const ports = (): string => Array.from({ length: 12 }, () => `${number(600) * 100}`).join(',');
  return [
    {
      pattern: () =>
        `printer/${one('a4', 'a3', '(a4|a3)', 'a[0-5]')}/floor${one('[0-9]+', `${number(30)}`, `${number(3)}\\d?`, '\\d{2}')}`,
      text: () => `printer/a${2 + number(3)}/floor${number(30)}`,
    },
    {
      pattern: () =>
        `${one('.*', '[a-z]+', `(${word()}|${word()})`, '\\w{4,5}')}\\.${word()}\\.${one('example', 'test', '(example|test)')}`,
      text: () => `${word()}.${word()}.${one('example', 'test')}`,
    },
    {
      pattern: () =>
        `${one('cam', 'sensor', '(cam|sensor)')}-${word()}${one('', '(/v[12])?', '(/[^/]+)*')}`,
      text: () => `${one('cam', 'sensor')}-${word()}${one('', '/v1', '/v3/raw')}`,
    },
    {
      pattern: () =>
        policyPattern([
          `10.${number(8)}.${one('0.0/16', `${number(4) * 64}.0/18`)}:${one('80-443', '!25', '*', `!${ports()}`)}`,
          `10.${8 + number(4)}.0.0/16:!${ports()}`,
        ]),
      text: () =>
        destinationText(
          `10.${number(13)}.${number(256)}.${number(256)}`,
          one(25, 80, 443, number(600) * 100),
        ),
    },
  ];
}
