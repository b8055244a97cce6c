/** A process in namespaces of its own. It plays every scenario to one node, and sends the results. */
import { execFileSync } from 'node:child_process';
import { loadAddon } from '../../../targets/node/load-addon.ts';
import { Random } from '../../../targets/sim/random.ts';
import { Rig } from './rig.js';
import { scenariosFor } from './scenarios.js';

const { addonFile, stateFolder, seed, ...settings } = JSON.parse(process.argv[2]);

function increases(before, after) {
  const changed = Object.entries(after).filter(([name, value]) => value !== (before[name] ?? 0));
  return Object.fromEntries(changed.map(([name, value]) => [name, value - (before[name] ?? 0)]));
}

process.on('disconnect', () => process.exit());
execFileSync('ip', ['link', 'set', 'lo', 'up']);
const rig = new Rig();
await rig.start(loadAddon(addonFile), stateFolder, settings);

const results = {};
for (const [index, { name, run }] of scenariosFor(settings).entries()) {
  const before = await rig.counters();
  await run(rig, new Random(1000 * seed + index));
  const counters = increases(before, await rig.counters());
  results[name] = { output: rig.output.splice(0), faults: rig.faults.splice(0), counters };
}
process.send(results);
