/** A TUN device for traffic that is not the mesh's own, such as an exit's. */
import {
  forEachRun,
  type Counter,
  type Network,
  type Packet,
  type Scope,
  type ScopedSystem,
  type TunDevice,
} from '../../../core/index.ts';
import { destinationOf, familyOf, sameAddresses } from './header.ts';

/** Usual paths carry this whole; links cut it up for the others. */
export const IP_DEVICE_MTU = 1380;

interface Owner {
  readonly scope: Scope;
  counter(name: string): Counter;
  use(name: 'network'): Network;
  use(name: 'system'): ScopedSystem;
}

/** `onRun` gets unicast packets with whole headers, that share their source and destination. */
export function openIpDevice(
  owner: Owner,
  name: string,
  onRun: (packets: readonly Packet[]) => void,
): TunDevice {
  const dropped = owner.counter('dropped');
  const device = owner.use('network').openTun({
    name,
    mtu: IP_DEVICE_MTU,
    offload: true,
    onPackets: (packets) => forEachIpRun(packets, onRun),
    onDrop: (count) => dropped.add(count),
    onError: owner.scope.fail,
  });
  owner.use('system').apply(owner.scope, { kind: 'link', device: name, mtu: IP_DEVICE_MTU });
  return device;
}

/** Passes over what is not unicast IP. */
export function forEachIpRun(
  packets: readonly Packet[],
  onRun: (packets: readonly Packet[]) => void,
): void {
  forEachRun(packets, sameAddresses, (run) => {
    const family = familyOf(run[0]);
    if (!family) return;
    const [first] = destinationOf(run[0]);
    const isMulticast = family === 4 ? first >> 4 === 0xe : first === 0xff;
    if (!isMulticast) onRun(run);
  });
}
