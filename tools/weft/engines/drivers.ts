import { createRequire } from 'node:module';
import type { Drivers } from '../../../targets/node/network.ts';
import { commandPath, driverFile } from '../bundle/layout.ts';

const LIBP2P_NEEDS_NODE = 20;

/** Driver bundles lie beside the command, in the builds that include their plugins. */
export function installedDrivers(): Drivers {
  const load = <Name extends keyof Drivers>(name: Name): ReturnType<Drivers[Name]> =>
    createRequire(commandPath())(`./${driverFile(name)}`) as ReturnType<Drivers[Name]>;
  return {
    websocket: () => load('websocket'),
    libp2p() {
      if (parseInt(process.versions.node) >= LIBP2P_NEEDS_NODE) return load('libp2p');
      throw new Error(`libp2p needs Node ${LIBP2P_NEEDS_NODE} or later, not ${process.version}`);
    },
  };
}
