import { randomBytes } from 'node:crypto';
import type { Crypto, Platform } from '../../../core/index.ts';
import type { Addon } from '../addon.ts';
import type { NativeForwarder } from '../devices/forwarder.ts';
import { nativePacketCipher } from '../devices/native-cipher.ts';
import { folderStorage } from '../files/storage.ts';
import type { RunSync } from '../host/nftables.ts';
import { LinuxSystem } from '../host/system.ts';
import { memoryPoolReader } from './memory.ts';
import { linuxNetwork, type EngineSockets } from './network.ts';
import { OwnTraffic } from '../own-traffic.ts';
import { runProgram } from './programs.ts';

/** What each engine does in its own way. */
interface EngineParts {
  readonly crypto: Crypto;
  readonly sockets: EngineSockets;
  readonly runSync: RunSync;
}

export function linuxPlatform(
  { crypto, sockets, runSync }: EngineParts,
  addon: Addon | undefined,
  stateFolder: string,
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
    network: linuxNetwork(sockets, addon, ownTraffic, forwarder),
    forwarder,
    system: new LinuxSystem(addon, storage, ownTraffic, runProgram, runSync),
    storage,
    memoryPools: memoryPoolReader(),
    crypto: {
      ...crypto,
      ...(addon && { packetCipher: (...args) => nativePacketCipher(addon, ...args) }),
    },
  };
}
