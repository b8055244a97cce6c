/** `weft sim`, held to the routing targets on graphs small enough for every run. */
import { spawnSync } from 'node:child_process';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { WEFT, weftSync } from '../support/lab.js';
import { dataPath, needingData } from '../support/needs.js';

function simulate(topology, ...options) {
  const args = [
    '--max-semi-space-size=64',
    WEFT[1],
    'sim',
    '--json',
    '--topology',
    topology,
    ...options,
  ];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  assert.is(status, 0, stderr);
  assert.match(stderr, 'simulated');
  return JSON.parse(stdout);
}

function assertTargets(figures) {
  const all = JSON.stringify(figures);
  assert.is(figures.delivery, 1, all);
  assert.ok(
    figures.stretchMean >= 1 && figures.stretchMean <= 1.02 && figures.stretchP99 <= 1.34,
    all,
  );
  assert.ok(figures.convergeSeconds > 0 && figures.convergeSeconds <= 10, all);
  assert.ok(figures.idleBytesPerNodeSecond > 0 && figures.idleBytesPerNodeSecond <= 100, all);
  assert.ok(
    figures.sizeEstimateMin >= figures.nodes / 2 && figures.sizeEstimateMax <= figures.nodes * 2,
    all,
  );
  for (const { after, restored } of figures.faults) {
    for (const { delivery, newPairsDelivery } of [after, restored]) {
      assert.equal([delivery, newPairsDelivery], [1, 1], all);
    }
  }
}

const FAULTS = ['--fault=tenth', '--fault=partition'];

needingData(test)('Leipzig meets the targets, through deaths and a partition', () => {
  const leipzig = dataPath('topologies/freifunk-leipzig.json');
  const figures = simulate(leipzig, '--pairs=100', '--idle=20', ...FAULTS);
  assert.is(figures.nodes, 210);
  assertTargets(figures);
});

test('a line meets the targets', () => {
  assertTargets(simulate('line:50', '--pairs=100', '--fault=landmarks', ...FAULTS));
});

test('a scale-free graph meets the targets after churn, with no node knowing all of it', () => {
  const figures = simulate('scale-free:200', '--pairs=100', '--waves=2', '--fault=churn');
  assertTargets(figures);
  assert.ok(figures.knownNodesMax < 180);
  assert.ok(figures.faults[0].deliveryDuring > 0.9 && figures.faults[0].deliveryDuring < 1);
});

test('a dead link is heard of only by a part of the network', () => {
  const [{ reachMean, reachMax }] = simulate(
    'grid:15x15',
    '--pairs=10',
    '--idle=10',
    '--fault=link',
  ).faults;
  assert.ok(reachMean > 0 && reachMean < 0.5 && reachMax < 1, `${reachMean} ${reachMax}`);
});

test('a seed gives the same run again, and loss shows in the delivery', () => {
  const run = (seed) => simulate('grid:5x5', '--pairs=50', '--loss=0.05', `--seed=${seed}`);
  const first = run(7);
  assert.equal(run(7), first);
  assert.not.equal(run(8), first);
  assert.ok(first.delivery > 0.7 && first.delivery < 0.95);
});

test('a wrong topology is a usage error', () => {
  for (const topology of ['line:1', 'line:3x3', 'grid:999x999', 'nonesuch.json']) {
    assert.is(weftSync('sim', '--topology', topology).status, 2);
  }
});

test.run();
