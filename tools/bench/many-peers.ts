/** Many whole nodes in one process, for crowd.ts: CROWD_FILE STATE_DIR. */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { WeftNode, checkConfig, mapKey, parseUci, type Crypto } from '../../core/index.ts';
import { loadAddon } from '../../targets/node/load-addon.ts';
import { nodePlatform } from '../../targets/node/platform.ts';
import { VirtualClock } from '../../targets/sim/clock.ts';
import { installedDrivers } from '../weft/engines/drivers.ts';
import { ADDON_FILE } from '../weft/bundle/layout.ts';
import { MANIFESTS, PLUGINS } from '../weft/bundle/plugins.ts';
import { section } from '../sim/sim-node.ts';
import type { Crowd } from './crowd.ts';

const IDLE = { sampleMs: 100, maxUtilization: 0.6 };
const SETTLE_MS = 10_000;
const TICK = { ms: 5, maxMs: 10 };

const [crowdFile, stateFolder] = process.argv.slice(2);
const { members, startsOneByOne } = JSON.parse(readFileSync(crowdFile, 'utf8')) as Crowd;
const addon = loadAddon(fileURLToPath(new URL(`../../dist/${ADDON_FILE}`, import.meta.url)));
const machine = nodePlatform(addon, stateFolder, installedDrivers());
const clock = new VirtualClock();
const platform = {
  ...machine,
  now: clock.now.bind(clock),
  setTimer: clock.setTimer.bind(clock),
  crypto: withVerifyCache(machine.crypto),
};
void runClock();
for (const { secret, config } of members) {
  const file = parseUci([...config, section('plugin', 'tun', { enabled: '0' })].join('\n'));
  const node = new WeftNode({ platform, secret: Buffer.from(secret, 'hex'), plugins: PLUGINS });
  await node.apply(checkConfig(file, MANIFESTS, platform.crypto).config);
  if (startsOneByOne) await untilIdle();
}
await new Promise<void>((settled) => clock.setTimer(SETTLE_MS, settled));
console.log('started');

/** The clock loses the time that a stall takes, or the nodes would take each other for dead. */
async function runClock(): Promise<void> {
  for (let last = performance.now(); ;) {
    await sleep(TICK.ms);
    const elapsed = Math.floor(performance.now() - last);
    last += elapsed;
    await clock.advance(Math.min(elapsed, TICK.maxMs));
  }
}

/** The nodes all verify the same signatures, and share one core, so they share the results. */
function withVerifyCache(crypto: Crypto): Crypto {
  const verdicts = new Map<string, boolean>();
  const verify: Crypto['verify'] = (key, message, signature) => {
    const name = mapKey(signature);
    if (!verdicts.has(name)) verdicts.set(name, crypto.verify(key, message, signature));
    return verdicts.get(name)!;
  };
  return { ...crypto, verify, knownIds: new Map() };
}

/** A busy process answers probes late, which the hub would take for flapping links. */
async function untilIdle(): Promise<void> {
  for (;;) {
    const before = performance.eventLoopUtilization();
    await sleep(IDLE.sampleMs);
    if (performance.eventLoopUtilization(before).utilization < IDLE.maxUtilization) return;
  }
}
