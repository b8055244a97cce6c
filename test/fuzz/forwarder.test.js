/**
 * The forwarder under libFuzzer, AddressSanitizer and UndefinedBehaviorSanitizer. RUNS sets the
 * number of inputs, and SEED their seed.
 */
import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { ROOT, inLab } from '../support/lab.js';
import { buildFuzzer } from './forwarder/build.js';

const RUNS = Number(process.env.RUNS ?? 300_000);
const SEED = Number(process.env.SEED ?? 1);
/** An input that fails is kept here, since the lab's folder is removed. */
const FINDINGS = join(ROOT, '.cache/fuzz/');
/** Most of the other edges lead to a sanitizer's report, so no passing input reaches them. */
const LEAST_COVERAGE = 0.35;
/** For speed. No entry outlives its input, so a small quarantine is enough. */
const ASAN_OPTIONS = [
  'detect_leaks=1',
  'malloc_context_size=0',
  'quarantine_size_mb=1',
  'thread_local_quarantine_size_kb=64',
];

function fuzz(program) {
  mkdirSync(FINDINGS, { recursive: true });
  const options = [
    `-runs=${RUNS}`,
    `-seed=${SEED}`,
    '-max_len=32',
    '-entropic=0',
    '-timeout=60',
    `-artifact_prefix=${FINDINGS}`,
  ];
  const env = { ...process.env, ASAN_OPTIONS: ASAN_OPTIONS.join(':') };
  // The sanitizer cannot cope with every random layout.
  return spawnSync('setarch', ['-R', program, ...options], {
    env,
    encoding: 'utf8',
    maxBuffer: Infinity,
  });
}

test(
  'no sequence of table changes, traffic and failures causes a fault or breaks an invariant',
  inLab(({ folder }) => {
    const { status, stderr } = fuzz(buildFuzzer(folder));
    assert.is(status, 0, stderr.slice(-8000));

    const edges = Number(stderr.match(/\((\d+) PCs\)/)[1]);
    const [summary, runs, reached] = stderr.match(/^#(\d+)\s+DONE\s+cov: (\d+).*/m);
    console.log(`${summary} edges: ${edges}`);
    assert.is(Number(runs), RUNS);
    assert.ok(reached >= LEAST_COVERAGE * edges, `reached only ${reached} of ${edges} edges`);
  }),
);

test.run();
