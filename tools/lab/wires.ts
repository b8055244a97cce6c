/** How to join two lab routers by each communicator, for the tests and the benchmark. */
import type { Nic } from './lab.ts';
import type { LabRouter } from './router.ts';

/** One kind of link: a communicator, and how to configure it. */
export interface Wire {
  readonly plugin: string;
  /** Sets up the two ends of a cable, and returns the address that the first is to dial. */
  prepare(dialler: LabRouter, listener: LabRouter, nics: readonly [Nic, Nic]): string;
}

function listening(plugin: string, addressAt: (ip: string) => string): Wire {
  return {
    plugin,
    prepare(_dialler, listener, [, { ipv4 }]) {
      listener.add('plugin', plugin, {});
      return addressAt(ipv4);
    },
  };
}

export const WIRES = {
  udp: listening('udp', (ip) => `udp://${ip}:7441`),
  tcp: listening('tcp', (ip) => `tcp://${ip}:7441`),
  websocket: listening('websocket', (ip) => `ws://${ip}:7443/`),
  libp2p: listening('libp2p', (ip) => `/ip4/${ip}/tcp/7444`),
  ethernet: {
    plugin: 'ethernet',
    prepare(dialler, listener, [{ device }, { mac }]) {
      for (const end of [dialler, listener]) {
        end.add('plugin', 'ethernet', { device: [device], beacon: '0' });
      }
      return `eth://${device}/${mac}`;
    },
  },
} satisfies Record<string, Wire>;

export function connect(
  wire: Wire,
  dialler: LabRouter,
  listener: LabRouter,
  nics: readonly [Nic, Nic],
): void {
  dialler.dialAt(listener, wire.prepare(dialler, listener, nics));
}
