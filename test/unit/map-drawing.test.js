/** DOT, the page and its layout. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { dotOf } from '../../tools/map/graph/dot.ts';
import { layOut } from '../../tools/map/page/layout.ts';
import { pageOf } from '../../tools/map/page/page.ts';

const HOSTILE_IDS = [
  '</script><script>alert(1)</script>',
  '<!--<script>',
  '"><img src=x onerror=alert(1)>',
  'a"]; b [label="c',
  'ends in \\',
  '\\"; d; "',
  '$& ${e} `',
  '__proto__',
];

const star = (ids) => ({
  nodes: ids.map((id) => ({ id, version: 1 })),
  edges: ids.slice(1).map((id) => ({ sourceID: ids[0], targetID: id, cost: 20 })),
  created: 0,
});
const HOSTILE = star(HOSTILE_IDS);
const HARMLESS = star(HOSTILE_IDS.map((_, index) => `n${index}`));

test('no id breaks out of a DOT string', () => {
  const STRING = /"(?:[^"\\]|\\.)*"/g;
  const outsideStrings = (graph) => dotOf(graph).replace(STRING, '""');
  assert.is(outsideStrings(HOSTILE), outsideStrings(HARMLESS));
  const strings = dotOf(HOSTILE).match(STRING);
  for (const id of HOSTILE_IDS) assert.ok(strings.includes(JSON.stringify(id)), id);
  assert.match(dotOf(HARMLESS), '"n0" -- "n1" [cost="20"];');
});

test('ids reach the page whole, and only as data', () => {
  const DATA = /(?<=type="application\/json">)[^<]*/;
  assert.is(pageOf(HOSTILE).replace(DATA, ''), pageOf(HARMLESS).replace(DATA, ''));
  const nodes = JSON.parse(DATA.exec(pageOf(HOSTILE))[0]);
  assert.equal(
    nodes.map(({ id }) => id),
    HOSTILE_IDS,
  );
  assert.equal([nodes[0].cutsOff, nodes[1].cutsOff, nodes[1].bridges], [6, 0, [0]]);
  assert.not.match(pageOf(HOSTILE), /innerHTML|outerHTML|insertAdjacentHTML|document\.write/);
});

test('the layout is repeatable, keeps nodes apart and keeps links short', () => {
  const SIDE = 12;
  const isInGrid = ([x, y]) => Math.min(x, y) >= 0 && Math.max(x, y) < SIDE;
  const grid = Array.from({ length: SIDE * SIDE }, (_, node) => {
    const [x, y] = [node % SIDE, Math.floor(node / SIDE)];
    const beside = [-1, 1].flatMap((step) => [
      [x + step, y],
      [x, y + step],
    ]);
    return beside.filter(isInGrid).map(([column, row]) => row * SIDE + column);
  });
  const withLoners = [...grid, [], []];
  const places = layOut(withLoners);
  assert.equal(layOut(withLoners), places);

  const gap = (a, b) => Math.hypot(places[a].x - places[b].x, places[a].y - places[b].y);
  const gaps = places.flatMap((_, a) => places.slice(0, a).map((_, b) => gap(a, b)));
  const links = grid.flatMap((neighbours, a) => neighbours.map((b) => gap(a, b)));
  assert.ok(Math.min(...gaps) > 10);
  assert.ok(Math.max(...links) < Math.max(...gaps) / 6);
  assert.equal(layOut([]), []);
});

test.run();
