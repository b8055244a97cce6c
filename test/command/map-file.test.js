/** The built `weft map`, on saved graphs and against a stand-in for the daemon. */
import { execFile, execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Linter } from 'eslint';
import globals from 'globals';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { WEFT, weftSync } from '../support/lab.js';

const IDS = [1, 2, 3].map((digit) => `fc00${`:${String(digit).repeat(4)}`.repeat(7)}`);
const GRAPH = {
  nodes: IDS.map((id) => ({ id, version: 1 })),
  edges: IDS.slice(1).map((id) => ({ sourceID: IDS[0], targetID: id, cost: 20 })),
  created: 1_700_000_000,
};

let folder;
const at = (name) => join(folder, name);
const read = (name) => readFileSync(at(name), 'utf8');
test.before.each(() => {
  folder = mkdtempSync(join(tmpdir(), 'weft-map-'));
  writeFileSync(at('saved.json'), JSON.stringify(GRAPH));
});
test.after.each(() => rmSync(folder, { recursive: true }));

const run = (...args) =>
  weftSync('--config', at('absent'), 'map', '--file', at('saved.json'), ...args);

function map(...args) {
  const { status, stdout, stderr } = run(...args);
  assert.equal([status, stderr], [0, '']);
  return stdout;
}

function refuses(pattern, ...args) {
  const { status, stdout, stderr } = run(...args);
  assert.match(stderr.replace(/\n +/g, ' '), pattern);
  assert.equal([status, stdout], [2, '']);
}

test('a saved graph is shown in each form, with no config and no daemon', () => {
  assert.match(map(), /^3 nodes, 2 links, as of 2023-11-14 22:13 UTC\n.*1111 +1 +2\n/s);
  assert.equal(JSON.parse(map('--json')), GRAPH);
  assert.equal(JSON.parse(map('--format', 'json')), GRAPH);
  assert.match(map('--format', 'dot'), `"${IDS[0]}" -- "${IDS[1]}" [cost="20"];\n`);
  assert.match(map('--stats'), /Diameter +2 hops/);
  assert.equal(JSON.parse(map('--stats', '--json')).cutNodes, [{ id: IDS[0], cutsOff: 1 }]);
  assert.is(map('--stats', '--format', 'json'), map('--stats', '--json'));
});

test('--out takes its format from the name, and all may read the file', () => {
  for (const [name, format] of Object.entries({ 'a.HTML': 'html', 'a.gv': 'dot' })) {
    writeFileSync(at(name), 'old');
    map('--out', at(name));
    assert.is(read(name), map('--format', format));
  }
  map('--out', at('new.json'));
  assert.equal(JSON.parse(read('new.json')), GRAPH);
  assert.is(statSync(at('new.json')).mode & 0o777, 0o644);
  assert.match(run('--out', at('a.png')).stderr, /suggests\s+no\s+format/);
});

test('a refusal leaves every file as it was', () => {
  writeFileSync(at('old.html'), 'old');
  execFileSync('mkfifo', [at('pipe')]);
  refuses(/not a regular file/, '--out', at('pipe'));
  refuses(/the file that --file reads/, '--stats', '--out', at('saved.json'));
  refuses(/text or json, not html/, '--stats', '--out', at('old.html'));
  writeFileSync(at('saved.json'), '{"nodes": 1, "edges": [[0, 1]]}');
  refuses(/saved\.json: edges\[0\]\[1\]/, '--out', at('old.html'));
  assert.is(read('old.html'), 'old');
  assert.equal(readdirSync(folder), ['old.html', 'pipe', 'saved.json']);
});

test("the page's script survives bundling, and its policy allows nothing else", () => {
  const page = map('--format', 'html');
  const script = /<script>(.*?)<\/script>/s.exec(page)[1];
  const style = /<style>(.*?)<\/style>/s.exec(page)[1];
  const hash = (text) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
  assert.match(page, `"default-src 'none'; script-src ${hash(script)}; style-src ${hash(style)};`);

  const config = { languageOptions: { globals: globals.browser }, rules: { 'no-undef': 'error' } };
  assert.equal(new Linter().verify(script, config), []);
});

test('a gathered graph is dated, and one that is incomplete brings a warning', async () => {
  const { nodes, edges } = GRAPH;
  let request;
  const daemon = createServer(async (socket) => {
    request = JSON.parse(await once(socket, 'data'));
    socket.end(`${JSON.stringify({ result: { nodes, edges, complete: false } })}\n`);
  }).listen(at('socket'));
  writeFileSync(at('config'), `config node\n option control_socket '${at('socket')}'\n`);
  try {
    const args = [...WEFT.slice(1), '--config', at('config'), 'map', '--json', '--timeout', '5'];
    const { stdout, stderr } = await promisify(execFile)(WEFT[0], args);
    const { created, ...graph } = JSON.parse(stdout);
    assert.equal([request.args, graph], [{ timeout: 5 }, { nodes, edges }]);
    assert.ok(Math.abs(created - Date.now() / 1000) < 60);
    assert.match(stderr, 'warning: the map is incomplete');
  } finally {
    daemon.close();
  }
});

test.run();
