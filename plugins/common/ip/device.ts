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

/** Small enough for usual paths to carry whole; links fragment it on the others. */
export const IP_DEVICE_MTU = 1380;

interface DeviceContext {
  readonly scope: Scope;
  counter(name: string): Counter;
  use(name: 'network'): Network;
  use(name: 'system'): ScopedSystem;
}

/** `onRun` gets unicast packets with whole headers, that share their source and destination. */
export function openIpDevice(
  context: DeviceContext,
  name: string,
  onRun: (packets: readonly Packet[]) => void,
): TunDevice {
  const dropped = context.counter('dropped');
  const device = context.use('network').openTun({
    name,
    mtu: IP_DEVICE_MTU,
    offload: true,
    onPackets: (packets) => forEachIpRun(packets, onRun),
    onDrop: (count) => dropped.add(count),
    onError: context.scope.fail,
  });
  context.use('system').apply(context.scope, { kind: 'link', device: name, mtu: IP_DEVICE_MTU });
  return device;
}

/** Splits a batch into runs that share their addresses, and skips what is not unicast IP. */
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
