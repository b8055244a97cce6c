import { getCiphers } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import {
  hasAvoidableIoUringThreads,
  restartWithoutIoUring,
} from '../../../targets/linux/privileges.ts';
import { loadAddon } from '../../../targets/node/load-addon.ts';
import { keepMemorySmall } from '../../../targets/node/memory.ts';
import { nodePlatform } from '../../../targets/node/platform.ts';
import { openPlainUdp } from '../../../targets/node/sockets/plain-udp.ts';
import { ADDON_FILE, installFolder, nodePath, weftCommand } from '../bundle/layout.ts';
import { installedDrivers } from './drivers.ts';
import type { Engine, Flaw } from './engine.ts';

const OLDEST_NODE = { major: 18, minor: 20 };
const CIPHERS = ['chacha20-poly1305', 'aes-256-gcm'];

export const engine: Engine = {
  name: 'Node',
  version: process.version,
  isAddonOptional: true,
  missingPlugins: {},
  findFlaw,
  command: weftCommand,
  hasSources: () => existsSync(join(installFolder(), '../firmware/files')),
  loadAddon: () => loadAddon(join(installFolder(), ADDON_FILE)),
  platform: (addon, stateFolder, forwarder) =>
    nodePlatform(addon, stateFolder, installedDrivers(), forwarder),
  keepMemorySmall,
  prepareToDropPrivileges,
  openUdp: openPlainUdp,
  loadPairCheck: async () => (await import('node:tls')).createSecureContext,
};

function findFlaw(): Flaw | undefined {
  const [major, minor] = process.versions.node.split('.').map(Number);
  if ((major - OLDEST_NODE.major || minor - OLDEST_NODE.minor) < 0) {
    const remedy = `install ${OLDEST_NODE.major}.${OLDEST_NODE.minor} or later, or weft-runtime`;
    return { problem: `Node ${process.version} is too old`, remedy };
  }
  const missing = CIPHERS.filter((cipher) => !getCiphers().includes(cipher));
  if (missing.length === 0) return undefined;
  return {
    problem: `Node's OpenSSL lacks ${missing.join(' and ')}`,
    remedy: 'install weft-runtime',
  };
}

function prepareToDropPrivileges(): void {
  if (!hasAvoidableIoUringThreads()) return;
  const command = [nodePath(), ...process.execArgv, ...process.argv.slice(1)];
  try {
    restartWithoutIoUring(command, engine.loadAddon());
  } catch {
    // `dropPrivileges` then refuses to go on, and names the remedy.
  }
}
