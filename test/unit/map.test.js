/** The statistics, against brute force and against known networks. */
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readGraphFile } from '../../tools/map/graph/graph-file.ts';
import { adjacencyOf, distancesFrom, simplified } from '../../tools/map/graph/graph.ts';
import { statisticsOf } from '../../tools/map/graph/statistics.ts';
import { showGraph, showStatistics } from '../../tools/map/graph/text.ts';
import { dataPath, needingData } from '../support/needs.js';

const range = (length) => [...Array(length).keys()];
const sum = (values) => values.reduce((total, value) => total + value, 0);

function graphOf(count, pairs, idOf = String) {
  return simplified({
    nodes: range(count).map((index) => ({ id: idOf(index), version: null })),
    edges: pairs.map(([a, b]) => ({ sourceID: idOf(a), targetID: idOf(b) })),
    created: null,
  });
}

function line(count, idOf) {
  const pairs = range(count - 1).map((index) => [index, index + 1]);
  return graphOf(count, pairs, idOf);
}

const smallGraphs = fc.integer({ min: 1, max: 12 }).chain((count) => {
  const node = fc.nat(count - 1);
  const pairs = fc.array(fc.tuple(node, node), { maxLength: 2 * count, size: 'max' });
  return pairs.map((chosen) => graphOf(count, chosen));
});
const forSmallGraphs = (check) =>
  fc.assert(fc.property(smallGraphs, check), { seed: 1, numRuns: 400 });

/** Floyd and Warshall's way, which shares nothing with the code under test. */
function allDistances({ nodes, edges }) {
  const all = range(nodes.length);
  const hops = all.map((a) => all.map((b) => (a === b ? 0 : Infinity)));
  for (const { sourceID, targetID } of edges) {
    hops[sourceID][targetID] = hops[targetID][sourceID] = 1;
  }
  for (const via of all) {
    for (const a of all) {
      for (const b of all) hops[a][b] = Math.min(hops[a][b], hops[a][via] + hops[via][b]);
    }
  }
  return hops;
}

/** Of those that could reach `node`, how many are outside the largest piece with only `edges`. */
function cutOff(graph, edges, node, lostNode) {
  const before = allDistances(graph)[node];
  const island = range(before.length).filter((a) => before[a] < Infinity && a !== lostNode);
  const after = allDistances({ ...graph, edges });
  const pieces = island.map((a) => after[a].filter(Number.isFinite).length);
  return island.length - Math.max(0, ...pieces);
}

test('distances and islands agree with brute force', () => {
  forSmallGraphs((graph) => {
    const hops = allDistances(graph);
    const fromFirst = hops[0].map((count) => (count === Infinity ? -1 : count));
    assert.equal([...distancesFrom(adjacencyOf(graph), 0)], fromFirst);

    const { distance, islands } = statisticsOf(graph);
    const firstOfEach = hops.filter((row, node) => row.findIndex(Number.isFinite) === node);
    const sizes = firstOfEach.map((row) => row.filter(Number.isFinite).length);
    assert.equal(
      islands,
      sizes.sort((a, b) => b - a),
    );

    const paths = hops.flat().filter((count) => count > 0 && count < Infinity);
    if (paths.length === 0) return assert.is(distance, null);
    const mean = sum(paths) / paths.length;
    const variance = sum(paths.map((count) => (count - mean) ** 2)) / paths.length;
    assert.equal([distance.diameter, distance.mean], [Math.max(...paths), mean]);
    assert.ok(Math.abs(distance.deviation ** 2 - variance) < 1e-9);
    assert.is(distance.sampledFrom, null);
  });
});

test('the weak points are those whose removal cuts nodes off', () => {
  const nameOf = ({ id, sourceID, targetID }) => id ?? [sourceID, targetID].sort().join('-');
  const harmful = (points) =>
    Object.fromEntries(
      points.filter(({ cutsOff }) => cutsOff > 0).map((point) => [nameOf(point), point.cutsOff]),
    );

  forSmallGraphs((graph) => {
    const { cutNodes, bridges } = statisticsOf(graph);
    const nodeLosses = graph.nodes.map(({ id }, node) => {
      const left = graph.edges.filter(
        ({ sourceID, targetID }) => sourceID !== id && targetID !== id,
      );
      return { id, cutsOff: cutOff(graph, left, node, node) };
    });
    const linkLosses = graph.edges.map((edge) => {
      const left = graph.edges.filter((other) => other !== edge);
      return { ...edge, cutsOff: cutOff(graph, left, edge.sourceID) };
    });
    const expected = harmful([...nodeLosses, ...linkLosses]);
    assert.equal(harmful([...cutNodes, ...bridges]), expected);
    assert.is(cutNodes.length + bridges.length, Object.keys(expected).length);
  });
});

test('degrees and versions are counted, and the worst weak point comes first', () => {
  const graph = line(6);
  [7, 7, 8, 7].forEach((version, node) => (graph.nodes[node].version = version));
  const { degree, degrees, versions, cutNodes, bridges } = statisticsOf(graph);
  assert.equal(degree, { min: 1, median: 2, mean: 10 / 6, max: 2 });
  assert.equal(degrees, [
    { degree: 1, nodes: 2 },
    { degree: 2, nodes: 4 },
  ]);
  assert.equal(versions, [
    { version: 7, nodes: 3 },
    { version: null, nodes: 2 },
    { version: 8, nodes: 1 },
  ]);
  assert.equal(cutNodes[0], { id: '2', cutsOff: 2 });
  assert.equal(bridges[0], { sourceID: '2', targetID: '3', cutsOff: 3 });
});

test('a line of 50,000 nodes is measured from a sample, and the text says so', () => {
  const statistics = statisticsOf(line(50_000), 10_000_000);
  const { distance, cutNodes, bridges } = statistics;
  assert.equal([distance.diameter, cutNodes.length, bridges.length], [49_999, 49_998, 49_999]);
  assert.ok(Math.abs(distance.mean / (50_001 / 3) - 1) < 0.01);
  assert.match(showStatistics(statistics), /at least 49999 hops.*sample of 67 nodes/s);
});

test('the text fits 80 columns, with the longest ids and with no nodes', () => {
  for (const graph of [line(500, (index) => String(index).padEnd(128, 'x')), graphOf(0, [])]) {
    const text = `${showGraph(graph)}\n${showStatistics(statisticsOf(graph))}`;
    assert.not.match(text, /.{81}|NaN|undefined/);
  }
  assert.match(showGraph(line(500)), 'and 480 more');
});

needingData(test)('real networks have their known figures', () => {
  const known = {
    'freifunk-leipzig': [210, 413, 14, '5.98', 58],
    'hyperboria-2017': [598, 1593, 12, '4.06', 117],
    'freifunk-bremen': [834, 1512, 4, '2.75', 233],
    'freifunk-aachen': [1972, 5164, 14, '7.16', 139],
  };
  for (const [name, figures] of Object.entries(known)) {
    const graph = readGraphFile(dataPath(`topologies/${name}.json`));
    const { nodes, links, distance, degree } = statisticsOf(graph);
    assert.equal([nodes, links, distance.diameter, distance.mean.toFixed(2), degree.max], figures);
  }
});

test.run();
