/** The local commands of the plugin "regex". Only `search` needs the daemon. */
import { list, option, required, table, toHex, types } from '../../../core/index.ts';
import type { Edge } from '../../../plugins/regex/block.ts';
import { DOT, complement, type CharSet } from '../../../plugins/regex/char-set.ts';
import { compile } from '../../../plugins/regex/dfa.ts';
import { layOut } from '../../../plugins/regex/layout.ts';
import { patternType, searchCommand } from '../../../plugins/regex/manifest.ts';
import { policyPattern } from '../../../plugins/regex/policy.ts';
import { engineCrypto } from '#crypto';
import { withPartialResults } from './partial-results.ts';
import { defineLocalCommand } from '../cli/local-command.ts';

const SHOWN_KEY_DIGITS = 8;
const LABEL_COLUMNS = 56;

interface Explanation {
  format: 'table' | 'dot';
  /** The number of states of the minimal automaton, before runs are compressed. */
  states: number;
  entries: { prefix: string; block: string }[];
  blocks: {
    key: string;
    bytes: number;
    /** An edge leads to a state's number or to a block's key. */
    states: { accepts: boolean; edges: { label: string; to: number | string }[] }[];
  }[];
}

const explainCommand = defineLocalCommand({
  name: 'regex explain',
  summary: "Show a pattern's automaton, as it would be published",
  args: {
    pattern: required(patternType, 'A regular expression for whole strings.'),
    format: option(types.oneOf('table', 'dot'), 'table', "A table, or Graphviz's DOT."),
  },
  run({ pattern, format }): Explanation {
    const dfa = compile(pattern);
    const { entries, blocks } = layOut(dfa, (data) => engineCrypto.sha256(data));
    return {
      format,
      states: dfa.length,
      entries: entries.map(({ prefix, block }) => ({
        prefix: prefix.map(formatChar).join(''),
        block: toHex(block.key),
      })),
      blocks: [...blocks].reverse().map(({ key, data, states }) => ({
        key: toHex(key),
        bytes: data.length,
        states: states.map(([accepts, edges]) => ({ accepts, edges: edges.map(describeEdge) })),
      })),
    };
  },
  show: (explanation: Explanation) =>
    explanation.format === 'dot' ? toDot(explanation) : toTable(explanation),
  isVerbatim: true,
});

const policyCommand = defineLocalCommand({
  name: 'regex policy',
  summary: 'Print the pattern for an exit policy',
  args: {
    rules: list(types.text(1024), [], 'Each NETWORK[:PORTS], like 198.51.100.0/24:80-443 or :!25.'),
  },
  trailing: 'rules',
  run: ({ rules }) => ({ pattern: patternType.parse(policyPattern(rules)) }),
  show: ({ pattern }: { pattern: string }) => pattern,
  isVerbatim: true,
});

function formatChar(point: number): string {
  if (point <= 32 || point > 126) return `\\u{${point.toString(16)}}`;
  return String.fromCodePoint(point).replace(/[\\^$.*+?()[\]{}|]/, '\\$&');
}

function formatCharSet(set: CharSet): string {
  const inside = (ranges: CharSet): string =>
    ranges
      .map(([first, last]) =>
        [...new Set([first, last])].map((end) => formatChar(end).replace('-', '\\-')).join('-'),
      )
      .join('');
  if (set.join() === DOT.join()) return '.';
  if (set.length === 1 && set[0][0] === set[0][1]) return formatChar(set[0][0]);
  return set[0][0] === 0 ? `[^${inside(complement(set))}]` : `[${inside(set)}]`;
}

function describeEdge([ends, tail, target]: Edge): { label: string; to: number | string } {
  const set = ends.flatMap((end, i): CharSet => (i % 2 === 0 ? [[end, ends[i + 1]]] : []));
  return {
    label: formatCharSet(set) + tail.map(formatChar).join(''),
    to: typeof target === 'number' ? target : toHex(target),
  };
}

function short(key: string): string {
  return key.slice(0, SHOWN_KEY_DIGITS);
}

function toTable({ states, entries, blocks }: Explanation): string {
  const cut = (label: string): string =>
    label.length > LABEL_COLUMNS ? `${label.slice(0, LABEL_COLUMNS - 3)}...` : label;
  const sections = blocks.map((block) => {
    const rows = block.states.flatMap(({ accepts, edges }, state) =>
      (edges.length > 0 ? edges : [{ label: '', to: '' }]).map(({ label, to }, i) => [
        i === 0 ? `${state}${accepts ? ' *' : ''}` : '',
        cut(label),
        typeof to === 'number' ? String(to) : short(to),
      ]),
    );
    return `Block ${short(block.key)}, ${block.bytes} bytes\n${table([['STATE', 'READS', 'GOES TO'], ...rows])}`;
  });
  const prefixes = table([
    ['PREFIX', 'GOES ON IN'],
    ...entries.map(({ prefix, block }) => [cut(prefix) || '(none)', short(block)]),
  ]);
  return [`${states} states; * marks those that accept.`, prefixes, ...sections].join('\n\n');
}

function toDot({ entries, blocks }: Explanation): string {
  const node = (key: string, state = 0): string => `"${short(key)}.${state}"`;
  // Labels are printable ASCII, for which DOT quotes as JSON does.
  const edge = (from: string, to: string, label: string): string =>
    `${from} -> ${to} [label=${JSON.stringify(label)}];`;
  const lines = blocks.flatMap(({ key, states }) =>
    states.flatMap(({ accepts, edges }, state) => [
      `${node(key, state)} [label=${state}, shape=${accepts ? 'doublecircle' : 'circle'}];`,
      ...edges.map(({ label, to }) =>
        edge(node(key, state), typeof to === 'number' ? node(key, to) : node(to), label),
      ),
    ]),
  );
  const starts = entries.map(({ prefix, block }) => edge('start', node(block), prefix));
  return `digraph pattern {\n${['rankdir=LR;', 'start [shape=point];', ...starts, ...lines].map((line) => `  ${line}\n`).join('')}}`;
}

export const commands = [withPartialResults(searchCommand), explainCommand, policyCommand];
