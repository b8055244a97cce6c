/** The map as one HTML file, which loads nothing else. */
import { createHash } from 'node:crypto';
import { adjacencyOf, type NetworkGraph } from '../graph/graph.ts';
import { describeGraph } from '../graph/text.ts';
import { weakPointsOf } from '../graph/weak-points.ts';
import { PARTS, startViewer } from './browser/viewer.js';
import { layOut } from './layout.ts';
import { STYLE } from './style.ts';

/** What the page's script knows of a node. Other nodes are named by index. */
export interface PageNode {
  id: string;
  version: number | null;
  x: number;
  y: number;
  neighbours: number[];
  /** How many nodes its loss would part from the rest. */
  cutsOff: number;
  /** The neighbours whose link to it is the only path between them. */
  bridges: number[];
}

export function pageOf(graph: NetworkGraph): string {
  const script = `'use strict';\n(${String(startViewer)})(${PARTS.join(',\n')});`;
  const policy = [
    "default-src 'none'",
    `script-src '${hashOf(script)}'`,
    `style-src '${hashOf(STYLE)}'`,
    "base-uri 'none'",
    "form-action 'none'",
  ];
  // Ids go only here. Without a "<", nothing can end the element or open a comment.
  const data = JSON.stringify(pageNodesOf(graph)).replaceAll('<', '\\u003c');

  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy.join('; ')}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Weft map</title>
<style>${STYLE}</style>
</head>
<body>
<header>
  <h1>Weft map</h1>
  <p>${describeGraph(graph)}</p>
  <input id="search" type="search" placeholder="Search by address" aria-label="Search by address"
    autocomplete="off" autocapitalize="off" spellcheck="false">
  <noscript><p>This page needs JavaScript.</p></noscript>
</header>
<aside id="panel"></aside>
<main>
  <canvas id="drawing" tabindex="0" role="application"
    aria-label="Drawing of the network. Arrows pan, plus and minus zoom, 0 shows all."></canvas>
  <nav aria-label="Zoom">
    <button id="zoom-in" aria-label="Zoom in">+</button>
    <button id="zoom-out" aria-label="Zoom out">&minus;</button>
    <button id="fit">Fit</button>
  </nav>
  <p class="legend"><span>Node</span> <span class="weak">Its loss splits the network</span></p>
</main>
<script id="nodes" type="application/json">${data}</script>
<script>${script}</script>
</body>
</html>`;
}

function pageNodesOf(graph: NetworkGraph): PageNode[] {
  const adjacency = adjacencyOf(graph);
  const points = layOut(adjacency);
  const nodes = graph.nodes.map(({ id, version }, index): PageNode => ({
    id,
    version,
    ...points[index],
    neighbours: adjacency[index],
    cutsOff: 0,
    bridges: [],
  }));
  const { cutNodes, bridges } = weakPointsOf(adjacency);
  for (const { node, cutsOff } of cutNodes) nodes[node].cutsOff = cutsOff;
  for (const [source, target] of bridges.map(({ ends }) => ends)) {
    nodes[source].bridges.push(target);
    nodes[target].bridges.push(source);
  }
  return nodes;
}

function hashOf(source: string): string {
  return `sha256-${createHash('sha256').update(source).digest('base64')}`;
}
