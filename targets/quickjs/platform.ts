import type { Platform } from '../../core/index.ts';
import type { NativeForwarder } from '../linux/devices/forwarder.ts';
import { linuxPlatform } from '../linux/platform/platform.ts';
import { addon } from './addon.ts';
import { engineCrypto } from './crypto.ts';
import { fetch, serveHttp } from './http.ts';
import { spawnSync } from './library/spawn-sync.ts';
import { missing } from './missing.ts';
import { connectTcp, listenTcp } from './tcp.ts';

export function quickJsPlatform(stateFolder: string, forwarder?: NativeForwarder): Platform {
  const sockets = {
    listenTcp,
    connectTcp,
    fetch,
    serveHttp,
    listenWebSocket: () => Promise.reject(missing('WebSocket')),
    connectWebSocket: () => Promise.reject(missing('WebSocket')),
    startLibp2p: () => Promise.reject(missing('libp2p')),
  };
  const engine = { crypto: engineCrypto, sockets, runSync: spawnSync };
  return { ...linuxPlatform(engine, addon, stateFolder, forwarder), hasSmallTables: true };
}
