/** Many whole nodes in one process, which all dial one hub: COUNT ADDRESS KEY PASSWORD STATE_DIR. */
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import {
  WeftNode,
  checkConfig,
  generateSecret,
  mapKey,
  parseUci,
  type Crypto,
} from '../../core/index.ts';
import { loadAddon } from '../../targets/node/load-addon.ts';
import { nodePlatform } from '../../targets/node/platform.ts';
import { installedDrivers } from '../weft/engines/drivers.ts';
import { ADDON_FILE } from '../weft/bundle/layout.ts';
import { MANIFESTS, PLUGINS } from '../weft/bundle/plugins.ts';
import { section } from '../sim/sim-node.ts';

const IDLE = { sampleMs: 100, maxUtilization: 0.6 };

const [count, address, public_key, password, stateFolder] = process.argv.slice(2);
const addon = loadAddon(fileURLToPath(new URL(`../../dist/${ADDON_FILE}`, import.meta.url)));
const file = parseUci(
  [
    section('peer', null, { address, public_key, password }),
    section('plugin', 'udp', { listen: ['0.0.0.0:0'] }),
    section('plugin', 'tun', { enabled: '0' }),
  ].join('\n'),
);

const machine = nodePlatform(addon, stateFolder, installedDrivers());
const platform = { ...machine, crypto: withVerifyCache(machine.crypto) };
const secrets = Array.from({ length: Number(count) }, () => generateSecret(platform));
for (const secret of secrets) {
  const node = new WeftNode({ platform, secret, plugins: PLUGINS });
  await node.apply(checkConfig(file, MANIFESTS, platform.crypto).config);
  await untilIdle();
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
