/** The graph in Graphviz's language. */
import type { NetworkGraph } from './graph.ts';

export function dotOf({ nodes, edges }: NetworkGraph): string {
  const statements = [
    'graph [overlap=false]',
    'node [shape=box]',
    ...nodes.map(({ id, version }) => quoted(id) + attribute('version', version)),
    ...edges.map(
      ({ sourceID, targetID, cost }) =>
        `${quoted(sourceID)} -- ${quoted(targetID)}${attribute('cost', cost ?? null)}`,
    ),
  ];
  return ['graph weft {', ...statements.map((statement) => `  ${statement};`), '}'].join('\n');
}

function attribute(name: string, value: number | null): string {
  return value === null ? '' : ` [${name}="${value}"]`;
}

function quoted(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}
