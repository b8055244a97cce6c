/** `weft map`: gets a graph from the daemon or a file, and presents it. */
import { extname } from 'node:path';
import { UsageError, option, optional, types, type Values } from '../../core/index.ts';
import { gatherCommand } from '../../plugins/routing/manifest.ts';
import { defineLocalCommand, type Invocation } from '../weft/cli/local-command.ts';
import { callDaemon } from '../weft/daemon/control-client.ts';
import { dotOf } from './graph/dot.ts';
import { readGraphFile } from './graph/graph-file.ts';
import { simplified, type NetworkGraph } from './graph/graph.ts';
import { checkOutput, writeOutput } from './output-file.ts';
import { pageOf } from './page/page.ts';
import { statisticsOf, type Statistics } from './graph/statistics.ts';
import { counted, showGraph, showStatistics } from './graph/text.ts';

const FORMATS = ['text', 'json', 'dot', 'html'] as const;
type Format = (typeof FORMATS)[number];

const FORMAT_BY_EXTENSION: Readonly<Record<string, Format | undefined>> = {
  '.txt': 'text',
  '.json': 'json',
  '.dot': 'dot',
  '.gv': 'dot',
  '.html': 'html',
  '.htm': 'html',
};

const GRAPH_WRITERS: Readonly<Record<Format, (graph: NetworkGraph) => string>> = {
  text: showGraph,
  json: (graph) => JSON.stringify(graph),
  dot: dotOf,
  html: pageOf,
};

const ARGS = {
  file: optional(types.path, 'Read a saved graph, in place of asking the network.'),
  stats: option(types.boolean, '0', 'Give statistics, in place of the graph.'),
  format: optional(
    types.oneOf(...FORMATS),
    'One of text, json, dot and html. By default, what the name after --out suggests, or text.',
  ),
  out: optional(types.path, 'Write to this file.'),
  timeout: gatherCommand.args.timeout,
};

/** One result, for --json and for the chosen format. */
interface Report {
  toJSON(): NetworkGraph | Statistics;
  toText(): string;
}

const mapCommand = defineLocalCommand({
  name: 'map',
  summary: 'Map the network, or measure it',
  args: ARGS,
  isVerbatim: true,
  async run(args, invocation): Promise<Report> {
    // Gathering can take minutes, so mistakes are caught before it.
    if (args.out !== null) checkOutput(args.out, args.file);
    const format = chooseFormat(args, invocation);

    const graph =
      args.file === null ? await gather(args.timeout, invocation) : readGraphFile(args.file);
    const report = args.stats ? reportStatistics(graph, format) : reportGraph(graph, format);
    if (args.out === null) return report;
    writeOutput(args.out, report.toText());
    return { ...report, toText: () => `Wrote ${args.out}` };
  },
  show: (report: Report) => report.toText(),
});

export const commands = [mapCommand];

function chooseFormat(args: Values<typeof ARGS>, { warn }: Invocation<never>): Format {
  const format = args.format ?? FORMAT_BY_EXTENSION[extname(args.out ?? '').toLowerCase()];
  if (args.stats && (format === 'dot' || format === 'html')) {
    throw new UsageError(`--stats gives text or json, not ${format}`);
  }
  if (format === undefined && args.out !== null) {
    warn(`the name ${args.out} suggests no format, so it gets text; --format chooses another`);
  }
  return format ?? 'text';
}

async function gather(
  timeout: number,
  { config, warn, signal }: Invocation<never>,
): Promise<NetworkGraph> {
  const gathered = await callDaemon(config.controlSocket(), gatherCommand, { timeout }, { signal });
  const { nodes, edges, complete } = gathered;
  if (!complete) {
    warn(
      `the map is incomplete: time or room ran out at ${counted(nodes.length, 'node')}. ` +
        'A longer --timeout may find more.',
    );
  }
  return simplified({ nodes, edges, created: Math.floor(Date.now() / 1000) });
}

function reportGraph(graph: NetworkGraph, format: Format): Report {
  return { toJSON: () => graph, toText: () => GRAPH_WRITERS[format](graph) };
}

function reportStatistics(graph: NetworkGraph, format: Format): Report {
  const statistics = statisticsOf(graph);
  return {
    toJSON: () => statistics,
    toText: () => (format === 'json' ? JSON.stringify(statistics) : showStatistics(statistics)),
  };
}
