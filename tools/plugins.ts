/** The plugins in the bundle; UCI says which of them run. A firmware build replaces this file. */
import type { Plugin } from '../core/index.ts';
import { dht } from '../plugins/dht/index.ts';
import { regex } from '../plugins/regex/index.ts';
import { routing } from '../plugins/routing/index.ts';
import { sampling } from '../plugins/sampling/index.ts';
import { tun } from '../plugins/tun/index.ts';
import { udp } from '../plugins/udp/index.ts';

export const PLUGINS: readonly Plugin[] = [udp, routing, tun, dht, regex, sampling];
export const MANIFESTS = PLUGINS.map((plugin) => plugin.manifest);
