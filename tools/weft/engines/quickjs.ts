import { Backoff, type Scope } from '../../../core/index.ts';
import { addon } from '../../../targets/quickjs/addon.ts';
import { missing } from '../../../targets/quickjs/missing.ts';
import { quickJsPlatform } from '../../../targets/quickjs/platform.ts';
import { native } from '../../../targets/quickjs/runtime/native.ts';
import { openNativeUdp } from '../../../targets/linux/devices/native-udp.ts';
import { RxBuffers } from '../../../targets/linux/devices/rx-buffers.ts';
import { OwnTraffic } from '../../../targets/linux/own-traffic.ts';
import type { Engine } from './engine.ts';

const COLLECT_MS = { first: 2000, last: 60_000, growth: 2 };

export const engine: Engine = {
  name: 'QuickJS',
  version: `v${native.version}`,
  isAddonOptional: false,
  missingPlugins: { websocket: missing('WebSocket').message, libp2p: missing('libp2p').message },
  findFlaw: () => undefined,
  command: () => [process.execPath],
  hasSources: () => false,
  loadAddon: () => addon,
  platform: (_addon, stateFolder, forwarder) => quickJsPlatform(stateFolder, forwarder),
  keepMemorySmall,
  prepareToDropPrivileges() {},
  openUdp: (options) =>
    new Promise((opened) =>
      opened(openNativeUdp(addon, new RxBuffers(), options, new OwnTraffic())),
    ),
  // Only WebSocket has certificates, and it is reported as missing.
  loadPairCheck: () => Promise.resolve(() => {}),
};

/** Garbage that refers to itself is otherwise freed only once the heap has grown by an eighth. */
function keepMemorySmall(scope: Scope): void {
  const backoff = new Backoff(COLLECT_MS);
  const collect = (): void => {
    native.collectGarbage();
    scope.after(backoff.next(), collect);
  };
  scope.after(backoff.next(), collect);
}
