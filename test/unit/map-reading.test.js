import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { UsageError } from '../../core/index.ts';
import { MAX_FILE_BYTES, readGraphFile } from '../../tools/map/graph/graph-file.ts';

let folder;
let path;
test.before(() => {
  folder = mkdtempSync(join(tmpdir(), 'weft-map-'));
  path = join(folder, 'graph.json');
});
test.after(() => rmSync(folder, { recursive: true }));

function read(content) {
  const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
  writeFileSync(path, isRaw ? content : JSON.stringify(content));
  return readGraphFile(path);
}

function assertRefused(attempt, cause) {
  const isRight = (error) =>
    error instanceof UsageError && error.message.includes(path) && cause.test(error.message);
  assert.throws(attempt, isRight, String(cause));
}

const GRAPH = {
  nodes: [
    { id: 'fc00::1', version: 18 },
    { id: 'Küche', version: null },
  ],
  edges: [{ sourceID: 'fc00::1', targetID: 'Küche', cost: 21 }],
  created: 1_500_000_000,
};

test("fc00.org's form is read, with its versions as text and its other fields", () => {
  const nodes = [{ id: 'fc00::1', version: '18', label: '1', x: 1.5, size: 2 }, { id: 'Küche' }];
  assert.equal(read({ ...GRAPH, nodes }), GRAPH);
});

test('the numbered form is read, without loops and repeated links', () => {
  const { nodes, edges, created } = read('{"nodes": 3, "edges": [[0,1], [1,0], [2,2], [0,1]]}');
  assert.equal(nodes[2], { id: '2', version: null });
  assert.equal([nodes.length, edges, created], [3, [{ sourceID: '0', targetID: '1' }], null]);
});

test('UTF-8 and UTF-16 are read, with or without a byte-order mark', () => {
  for (const text of [JSON.stringify(GRAPH), `\ufeff${JSON.stringify(GRAPH)}`]) {
    assert.equal(read(text), GRAPH);
    assert.equal(read(Buffer.from(text, 'utf16le')), GRAPH);
    assert.equal(read(Buffer.from(text, 'utf16le').swap16()), GRAPH);
  }
});

test('bad input is refused with the file, the place and the cause', () => {
  const withNodes = (...nodes) => ({ nodes, edges: [] });
  const cases = [
    [' \n', /it is empty/],
    ['{\n  "nodes": 2\n  "edges": []}', /not JSON: line 3, column 3/],
    [Buffer.from(JSON.stringify(GRAPH), 'latin1'), /neither UTF-8 nor UTF-16/],
    [[], /the top level: expected an object/],
    [{ nodes: 2 }, /edges: expected a list, but found nothing/],
    [{ nodes: 100_001, edges: [] }, /nodes: expected a count up to 100000/],
    [{ nodes: 2, edges: Array(1_000_001).fill(0) }, /edges: .*the limit is 1000000/],
    [{ nodes: 2, edges: [[0, 2]] }, /edges\[0\]\[1\]: .*below 2, but found 2/],
    [{ nodes: 2, edges: [[0]] }, /edges\[0\]: expected a pair/],
    [withNodes({ id: 'a' }, { id: 'a' }), /nodes\[1\].id: "a" is listed twice/],
    [withNodes({ id: 'a'.repeat(129) }), /nodes\[0\].id: expected text of 1 to 128/],
    [withNodes({ id: 'a\x1b[2J' }), /nodes\[0\].id: .* control character/],
    [withNodes({ id: 'a', version: '<b>' }), /nodes\[0\].version: expected a number/],
    [{ ...GRAPH, nodes: [GRAPH.nodes[0]] }, /edges\[0\].targetID: "Küche" is not among/],
    [{ ...GRAPH, created: 1_500_000_000_000 }, /created \(Unix seconds\): expected at most/],
  ];
  for (const [content, cause] of cases) assertRefused(() => read(content), cause);

  truncateSync(path, MAX_FILE_BYTES + 1);
  assertRefused(() => readGraphFile(path), /larger than 64/);
  rmSync(path);
  assertRefused(() => readGraphFile(path), /does not exist/);
});

test.run();
