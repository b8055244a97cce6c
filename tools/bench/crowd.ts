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
import { loadAddon } from '../../targets/linux/addon.ts';
import { linuxPlatform } from '../../targets/node/platform.ts';
import { installedDrivers } from '../weft/daemon/drivers.ts';
import { ADDON_FILE } from '../weft/bundle/layout.ts';
import { MANIFESTS, PLUGINS } from '../weft/bundle/plugins.ts';
import { section } from '../sim/sim-node.ts';

const CALM = { forMs: 100, busy: 0.6 };

const [count, address, public_key, password, stateFolder] = process.argv.slice(2);
const addon = loadAddon(fileURLToPath(new URL(`../../dist/${ADDON_FILE}`, import.meta.url)));
const file = parseUci(
  [
    section('peer', null, { address, public_key, password }),
    section('plugin', 'udp', { listen: ['0.0.0.0:0'] }),
    section('plugin', 'tun', { enabled: '0' }),
  ].join('\n'),
);

const machine = linuxPlatform(addon, stateFolder, installedDrivers());
const platform = { ...machine, crypto: sharingChecks(machine.crypto) };
const secrets = Array.from({ length: Number(count) }, () => generateSecret(platform));
for (const secret of secrets) {
  const node = new WeftNode({ platform, secret, plugins: PLUGINS });
  await node.apply(checkConfig(file, MANIFESTS, platform.crypto).config);
  await untilCalm();
}

/** All of them check the same signatures, and have only one core between them. */
function sharingChecks(crypto: Crypto): Crypto {
  const verdicts = new Map<string, boolean>();
  const verify: Crypto['verify'] = (key, message, signature) => {
    const name = mapKey(signature);
    if (!verdicts.has(name)) verdicts.set(name, crypto.verify(key, message, signature));
    return verdicts.get(name)!;
  };
  return { ...crypto, verify, knownIds: new Map() };
}

/** A busy crowd answers probes late, which would pass for links that keep changing. */
async function untilCalm(): Promise<void> {
  for (;;) {
    const before = performance.eventLoopUtilization();
    await sleep(CALM.forMs);
    if (performance.eventLoopUtilization(before).utilization < CALM.busy) return;
  }
}
