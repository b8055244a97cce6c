/**
 * Each scenario has a `name` and a `run`, and may have:
 *
 * - `needsOffloads`: it is left out where the mesh's TUN device has none.
 * - `isOrdered: false`: its packets race, so they may come out in any order.
 * - `unevenCounters`: those that rightly differ with the forwarder.
 * - `leastShare`: how much of its output the forwarder must carry, if not most.
 * - `leastCounts`: what else the forwarder must have done.
 */
import { INBOUND } from './inbound.js';
import { OUTBOUND } from './outbound.js';
import { RELAY } from './relay.js';
import { UNITS } from './units.js';

export function scenariosFor({ tunOptions }) {
  const all = [...OUTBOUND, ...INBOUND, ...UNITS, ...RELAY];
  return all.filter(({ needsOffloads }) => !needsOffloads || tunOptions.offload === '1');
}
