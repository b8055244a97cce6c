import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Platform } from '../../core/index.ts';
import { nodeCrypto } from './crypto/crypto.ts';
import type { Addon } from '../linux/addon.ts';
import type { NativeForwarder } from '../linux/devices/forwarder.ts';
import { nativePacketCipher } from '../linux/devices/native-cipher.ts';
import { nodeNetwork, type Drivers } from './network.ts';
import { runProgram, runProgramSync } from './programs.ts';
import { OwnTraffic } from '../linux/own-traffic.ts';
import { folderStorage } from '../linux/files/storage.ts';
import { LinuxSystem } from '../linux/host/system.ts';

/** Without the addon, everything but TUN still works, more slowly. */
export function nodePlatform(
  addon: Addon | undefined,
  stateFolder: string,
  drivers: Drivers,
  forwarder?: NativeForwarder,
): Platform {
  const startedAt = process.uptime();
  const storage = folderStorage(stateFolder);
  const ownTraffic = new OwnTraffic();
  return {
    now: () => (process.uptime() - startedAt) * 1000,
    setTimer(delayMs, callback) {
      const timer = setTimeout(callback, Math.ceil(delayMs));
      return () => clearTimeout(timer);
    },
    randomBytes: (length) => new Uint8Array(randomBytes(length)),
    random: Math.random,
    network: nodeNetwork(addon, drivers, ownTraffic, forwarder),
    forwarder,
    system: new LinuxSystem(addon, storage, ownTraffic, runProgram, runProgramSync),
    storage,
    crypto: {
      ...nodeCrypto,
      hasAesHardware: detectAesHardware(),
      ...(addon && { packetCipher: (...args) => nativePacketCipher(addon, ...args) }),
    },
  };
}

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
