/** The forwarder against its reference, the TypeScript path: the same traffic, the same output. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { addonFile, scratchFolder } from '../support/device-addon.js';
import { FUZZ } from '../support/garbage.js';
import { needingRoot } from '../support/needs.js';
import { scenariosFor } from '../support/reference/scenarios.js';

const HOST_SCRIPT = fileURLToPath(new URL('../support/reference/host.js', import.meta.url));
/** It only keeps a failure from hanging. */
const LIMIT_MS = 180_000;
const MOST = 0.6;
const SHOWN_LINES = 3;
/** A malformed TUN frame that has come through the forwarder's queue counts as the forwarder's. */
const DEVICE_DROPS = ['tun.dropped', 'exit.dropped', 'forwarder.dropped'];
const rootTest = needingRoot(test);

const SETUPS = {
  'by default': { nodeOptions: {}, tunOptions: { offload: '1' } },
  'with full hop encryption, ChaCha20 and a plain TUN device': {
    nodeOptions: { hop_encryption: 'full', cipher: 'chacha20' },
    tunOptions: { offload: '0' },
  },
};

/** A process can start only one forwarder, so each node has its own. */
async function play(settings) {
  const stateFolder = mkdtempSync(join(scratchFolder, 'state-'));
  const argument = JSON.stringify({ ...settings, addonFile, stateFolder, seed: FUZZ.seed });
  const command = [process.execPath, ...process.execArgv, HOST_SCRIPT, argument];
  const stdio = ['ignore', 'inherit', 'inherit', 'ipc'];
  const child = spawn('unshare', ['--net', '--mount', ...command], { stdio, timeout: LIMIT_MS });
  const failure = once(child, 'exit').then((how) => {
    throw new Error(`the host ended early: ${how}`);
  });
  try {
    const [results] = await Promise.race([once(child, 'message'), failure]);
    return results;
  } finally {
    child.kill('SIGKILL');
  }
}

/** Shows only the first difference, since the outputs run to thousands of lines. */
function assertSameOutput(actual, expected) {
  let same = 0;
  while (same < expected.length && actual[same] === expected[same]) same++;
  const [rest, expectedRest] = [actual, expected].map((all) => all.slice(same, same + SHOWN_LINES));
  assert.equal(rest, expectedRest, `the outputs differ from packet ${same} on`);
}

function sharedCounters({ counters }, uneven) {
  const shared = {};
  for (const [name, value] of Object.entries(counters)) {
    if (DEVICE_DROPS.includes(name)) shared.dropped = (shared.dropped ?? 0) + value;
    else if (!name.startsWith('forwarder.') && !uneven.includes(name)) shared[name] = value;
  }
  return shared;
}

function assertAlike(scenario, forwarded, reference) {
  const { isOrdered = true, unevenCounters = [], leastShare = MOST, leastCounts = {} } = scenario;
  assert.equal([...forwarded.faults, ...reference.faults], []);
  const outputOf = ({ output }) => (isOrdered ? output : output.toSorted());
  assertSameOutput(outputOf(forwarded), outputOf(reference));
  assert.equal(
    sharedCounters(forwarded, unevenCounters),
    sharedCounters(reference, unevenCounters),
  );

  const least = { 'forwarder.packets': leastShare * reference.output.length, ...leastCounts };
  for (const [name, count] of Object.entries(least)) {
    const actual = forwarded.counters[name];
    assert.ok(actual > count, `${name} is ${actual}, and should be over ${count}`);
  }
}

for (const [setupName, setup] of Object.entries(SETUPS)) {
  let bothRuns;
  for (const scenario of scenariosFor(setup)) {
    rootTest(`${setupName}: ${scenario.name}`, async () => {
      bothRuns ??= Promise.all(
        [true, false].map((hasForwarder) => play({ ...setup, hasForwarder })),
      );
      const [forwarded, reference] = await bothRuns;
      assertAlike(scenario, forwarded[scenario.name], reference[scenario.name]);
    });
  }
}

test.run();
