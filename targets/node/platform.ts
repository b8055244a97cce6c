import type * as ChildProcess from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Platform } from '../../core/index.ts';
import type { Addon } from '../linux/addon.ts';
import type { NativeForwarder } from '../linux/devices/forwarder.ts';
import type { RunSync } from '../linux/host/nftables.ts';
import { linuxPlatform } from '../linux/platform/platform.ts';
import { engineCrypto } from './crypto/crypto.ts';
import { nodeSockets, type Drivers } from './network.ts';

/** Without the addon, everything but TUN still works, more slowly. */
export function nodePlatform(
  addon: Addon | undefined,
  stateFolder: string,
  drivers: Drivers,
  forwarder?: NativeForwarder,
): Platform {
  const crypto = { ...engineCrypto, hasAesHardware: detectAesHardware() };
  const engine = { crypto, sockets: nodeSockets(drivers), runSync };
  return linuxPlatform(engine, addon, stateFolder, forwarder);
}

/** node:child_process is loaded late, since a node with no TUN never needs it. */
const runSync: RunSync = (program, args, options) => {
  const require = createRequire(process.execPath);
  const { spawnSync } = require('node:child_process') as typeof ChildProcess;
  return spawnSync(program, args, { ...options, encoding: 'utf8' });
};

/** GCM also needs a carry-less multiplier. */
function detectAesHardware(): boolean {
  try {
    const flags =
      /^(?:flags|Features)\s*:(.*)$/m.exec(readFileSync('/proc/cpuinfo', 'latin1'))?.[1] ?? '';
    return /\baes\b/.test(flags) && /\b(pclmulqdq|pmull)\b/.test(flags);
  } catch {
    return false;
  }
}
