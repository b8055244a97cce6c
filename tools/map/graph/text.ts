/** The map and its statistics for an 80-column terminal. Long lists are cut. */
import { table } from '../../../core/index.ts';
import { adjacencyOf, type NetworkGraph } from './graph.ts';
import type { Distance, Statistics } from './statistics.ts';

const MAX_LISTED_NODES = 20;
const MAX_ROWS = 8;
/** Any address fits. */
const MAX_ID_COLUMNS = 40;
const BAR_COLUMNS = 40;

type Row = readonly string[];

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function describeGraph({ nodes, edges, created }: NetworkGraph): string {
  const size = `${counted(nodes.length, 'node')}, ${counted(edges.length, 'link')}`;
  if (created === null) return size;
  const minute = new Date(created * 1000).toISOString().slice(0, 16).replace('T', ' ');
  return `${size}, as of ${minute} UTC`;
}

export function showGraph(graph: NetworkGraph): string {
  const adjacency = adjacencyOf(graph);
  const nodes = graph.nodes
    .map((node, index) => ({ ...node, links: adjacency[index].length }))
    .sort((a, b) => b.links - a.links);
  const listing = shortTable(
    ['Address', 'Version', 'Links'],
    nodes,
    ({ id, version, links }) => [[clipped(id), String(version ?? '-'), String(links)]],
    MAX_LISTED_NODES,
  );
  return paragraphs([describeGraph(graph), listing]);
}

export function showStatistics(statistics: Statistics): string {
  const { degrees, versions, cutNodes, bridges } = statistics;
  return paragraphs([
    showSummary(statistics),
    showDegrees(degrees),
    shortTable(['Version', 'Nodes'], versions, ({ version, nodes }) => [
      [String(version ?? 'unknown'), String(nodes)],
    ]),
    shortTable(['Losing this node', 'Cuts off'], cutNodes, ({ id, cutsOff }) => [
      [clipped(id), counted(cutsOff, 'node')],
    ]),
    // Two addresses leave no room on a line for more.
    shortTable(['Losing this link', 'Cuts off'], bridges, ({ sourceID, targetID, cutsOff }) => [
      [clipped(sourceID), counted(cutsOff, 'node')],
      [`  to ${clipped(targetID)}`],
    ]),
  ]);
}

function showSummary(statistics: Statistics): string {
  const { nodes, links, islands, degree, distance, cutNodes, bridges } = statistics;
  const rows: Row[] = [
    ['Nodes', String(nodes)],
    ['Links', String(links)],
    ['Islands', showIslands(islands)],
  ];
  if (degree) {
    const { min, max, median, mean } = degree;
    rows.push(['Degree', `${min} to ${max}, median ${median}, mean ${mean.toFixed(2)}`]);
  }
  if (distance) rows.push(...distanceRows(distance));
  const weakPoints = `${counted(cutNodes.length, 'node')} and ${counted(bridges.length, 'link')}`;
  rows.push(['Weak points', `${weakPoints} whose loss would split the network`]);
  return table(rows);
}

function showIslands(sizes: readonly number[]): string {
  if (sizes.length <= 1) return String(sizes.length);
  const more = sizes.length > MAX_ROWS ? ', ...' : '';
  return `${sizes.length}, of sizes ${sizes.slice(0, MAX_ROWS).join(', ')}${more}`;
}

function distanceRows({ diameter, mean, deviation, sampledFrom }: Distance): Row[] {
  const spread = ['Distance', `mean ${mean.toFixed(2)} hops, deviation ${deviation.toFixed(2)}`];
  if (sampledFrom === null) return [['Diameter', counted(diameter, 'hop')], spread];
  return [
    ['Diameter', `at least ${counted(diameter, 'hop')}`],
    spread,
    ['', `estimated from a sample of ${counted(sampledFrom, 'node')}`],
  ];
}

/** A histogram whose classes double in width, since a few hubs have most of the links. */
function showDegrees(degrees: Statistics['degrees']): string {
  if (degrees.length === 0) return '';
  const classes = new Map<string, number>();
  for (const { degree, nodes } of degrees) {
    const top = 2 ** Math.ceil(Math.log2(degree));
    const name = degree <= 2 ? String(degree) : `${top / 2 + 1}-${top}`;
    classes.set(name, (classes.get(name) ?? 0) + nodes);
  }
  const fullest = Math.max(...classes.values());
  const bar = (nodes: number): string => '#'.repeat(Math.ceil((nodes / fullest) * BAR_COLUMNS));
  const rows = [...classes].map(([name, nodes]) => [name, String(nodes), bar(nodes)]);
  return table([['Degree', 'Nodes'], ...rows]);
}

function shortTable<Item>(
  heading: Row,
  items: readonly Item[],
  rowsOf: (item: Item) => Row[],
  limit = MAX_ROWS,
): string {
  if (items.length === 0) return '';
  const shown = table([heading, ...items.slice(0, limit).flatMap(rowsOf)]);
  if (items.length <= limit) return shown;
  return `${shown}\nand ${items.length - limit} more; --json lists all`;
}

function clipped(id: string): string {
  return id.length > MAX_ID_COLUMNS ? `${id.slice(0, MAX_ID_COLUMNS - 3)}...` : id;
}

function paragraphs(texts: readonly string[]): string {
  return texts.filter((text) => text !== '').join('\n\n');
}
