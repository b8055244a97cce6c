/**
 * Reads a saved graph, in either of two forms:
 *
 *   named     { nodes: [{ id, version }], edges: [{ sourceID, targetID }], created }
 *   numbered  { nodes: 3, edges: [[0, 1], [1, 2]] }
 *
 * The first is that of fc00.org and of `weft map`. Fields that are not known here are ignored.
 */
import { UsageError } from '../../../core/index.ts';
import { simplified, type NetworkGraph } from './graph.ts';
import { parseJson, readTextFile } from '../../../targets/linux/files/text-file.ts';

export const MAX_FILE_BYTES = 64 << 20;
export const MAX_NODES = 100_000;
const MAX_EDGES = 1_000_000;
const MAX_ID_LENGTH = 128;
/** The end of the year 9999. It also tells milliseconds from seconds. */
const MAX_CREATED = 253_402_300_799;
const MAX_QUOTE_LENGTH = 48;

type Node = NetworkGraph['nodes'][number];
type Edge = NetworkGraph['edges'][number];

export function readGraphFile(path: string): NetworkGraph {
  try {
    return simplified(readGraph(parseJson(readTextFile(path, MAX_FILE_BYTES))));
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    throw new UsageError(`cannot read ${path}: ${error.message}`);
  }
}

function readGraph(value: unknown): NetworkGraph {
  const file = readObject(value, 'the top level', 'an object with "nodes" and "edges"');
  const graph =
    typeof file.nodes === 'number'
      ? readNumbered(file.nodes, file.edges)
      : readNamed(file.nodes, file.edges);
  return { ...graph, created: readNumber(file.created, 'created (Unix seconds)', MAX_CREATED) };
}

function readNumbered(count: number, pairs: unknown): Omit<NetworkGraph, 'created'> {
  if (!isIndex(count, MAX_NODES + 1)) throw expected(`a count up to ${MAX_NODES}`, 'nodes', count);
  const nodes = Array.from({ length: count }, (_, index) => ({ id: String(index), version: null }));

  const readEnd = (end: unknown, field: string): string => {
    if (!isIndex(end, count)) throw expected(`a node's number, below ${count}`, field, end);
    return nodes[end].id;
  };
  const edges = readList(pairs, 'edges', MAX_EDGES, (pair, field) => {
    if (!Array.isArray(pair) || pair.length !== 2) {
      throw expected('a pair like [0, 1]', field, pair);
    }
    return {
      sourceID: readEnd(pair[0], `${field}[0]`),
      targetID: readEnd(pair[1], `${field}[1]`),
    };
  });
  return { nodes, edges };
}

function readNamed(nodeList: unknown, edgeList: unknown): Omit<NetworkGraph, 'created'> {
  if (!Array.isArray(nodeList)) throw expected('a list or a count', 'nodes', nodeList);
  const ids = new Set<string>();
  const nodes = readList(nodeList, 'nodes', MAX_NODES, (value, field): Node => {
    const node = readObject(value, field, 'an object with an "id"');
    const id = readId(node.id, `${field}.id`);
    if (ids.has(id)) throw new UsageError(`${field}.id: ${quote(id)} is listed twice`);
    ids.add(id);
    return { id, version: readNumber(node.version, `${field}.version`) };
  });

  const readEnd = (end: unknown, field: string): string => {
    const id = readId(end, field);
    if (!ids.has(id)) throw new UsageError(`${field}: ${quote(id)} is not among the nodes`);
    return id;
  };
  const edges = readList(edgeList, 'edges', MAX_EDGES, (value, field): Edge => {
    const edge = readObject(value, field, 'an object with "sourceID" and "targetID"');
    const sourceID = readEnd(edge.sourceID, `${field}.sourceID`);
    const targetID = readEnd(edge.targetID, `${field}.targetID`);
    const cost = readNumber(edge.cost, `${field}.cost`);
    return cost === null ? { sourceID, targetID } : { sourceID, targetID, cost };
  });
  return { nodes, edges };
}

function readObject(value: unknown, field: string, what: string): Record<string, unknown> {
  const isObject = typeof value === 'object' && value !== null && !Array.isArray(value);
  if (!isObject) throw expected(what, field, value);
  return value as Record<string, unknown>;
}

function readList<Item>(
  value: unknown,
  field: string,
  limit: number,
  readItem: (value: unknown, field: string) => Item,
): Item[] {
  if (!Array.isArray(value)) throw expected('a list', field, value);
  if (value.length > limit) {
    throw new UsageError(`${field}: there are ${value.length}, and the limit is ${limit}`);
  }
  return value.map((item, index) => readItem(item, `${field}[${index}]`));
}

function readId(value: unknown, field: string): string {
  const id = Number.isSafeInteger(value) ? String(value) : value;
  if (typeof id !== 'string' || id === '' || id.length > MAX_ID_LENGTH) {
    throw expected(`text of 1 to ${MAX_ID_LENGTH} characters`, field, value);
  }
  // No format could show these faithfully, so two ids might come out as one.
  if (/[\p{Cc}\p{Cs}\u2028-\u202e\u2066-\u2069]/u.test(id)) {
    throw new UsageError(`${field}: ${quote(id)} holds a control character`);
  }
  return id;
}

/** Null if absent. fc00.org writes its versions as text. */
function readNumber(value: unknown, field: string, max = Number.MAX_SAFE_INTEGER): number | null {
  if (value === undefined || value === null || value === '') return null;
  const number = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
  if (typeof number !== 'number' || number < 0) throw expected('a number from 0 up', field, value);
  if (number > max) throw expected(`at most ${max}`, field, value);
  return number;
}

function isIndex(value: unknown, length: number): value is number {
  return typeof value === 'number' && Number.isInteger(value) && value >= 0 && value < length;
}

function expected(what: string, field: string, found: unknown): UsageError {
  return new UsageError(`${field}: expected ${what}, but found ${quote(found)}`);
}

function quote(value: unknown): string {
  if (value === undefined) return 'nothing';
  if (Array.isArray(value)) return `a list of ${value.length}`;
  if (typeof value === 'object' && value !== null) return 'an object';
  const text = typeof value === 'number' ? String(value) : JSON.stringify(value);
  return text.length > MAX_QUOTE_LENGTH ? `${text.slice(0, MAX_QUOTE_LENGTH)}...` : text;
}
