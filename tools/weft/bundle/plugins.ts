/** The plugins in the bundle; UCI says which of them run. A firmware build replaces this file. */
import type { Plugin } from '../../../core/index.ts';
import { bootstrap } from '../../../plugins/bootstrap/index.ts';
import { channel } from '../../../plugins/channel/index.ts';
import { dht } from '../../../plugins/dht/index.ts';
import { dns } from '../../../plugins/dns/index.ts';
import { ethernet } from '../../../plugins/ethernet/index.ts';
import { exit } from '../../../plugins/exit/index.ts';
import { firewall } from '../../../plugins/firewall/index.ts';
import { fleet } from '../../../plugins/fleet/index.ts';
import { hooks } from '../../../plugins/hooks/index.ts';
import { libp2p } from '../../../plugins/libp2p/index.ts';
import { metrics } from '../../../plugins/metrics/index.ts';
import { nat } from '../../../plugins/nat/index.ts';
import { regex } from '../../../plugins/regex/index.ts';
import { routing } from '../../../plugins/routing/index.ts';
import { sampling } from '../../../plugins/sampling/index.ts';
import { tcp } from '../../../plugins/tcp/index.ts';
import { tun } from '../../../plugins/tun/index.ts';
import { tunnel } from '../../../plugins/tunnel/index.ts';
import { udp } from '../../../plugins/udp/index.ts';
import { vpn } from '../../../plugins/vpn/index.ts';
import { websocket } from '../../../plugins/websocket/index.ts';

export const PLUGINS: readonly Plugin[] = [
  udp,
  ethernet,
  tcp,
  websocket,
  libp2p,
  routing,
  tun,
  firewall,
  dht,
  regex,
  sampling,
  nat,
  bootstrap,
  channel,
  exit,
  vpn,
  tunnel,
  dns,
  metrics,
  fleet,
  hooks,
];
export const MANIFESTS = PLUGINS.map((plugin) => plugin.manifest);
