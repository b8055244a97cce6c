import {
  BEACON_OPTIONS,
  defineManifest,
  hostPortForm,
  list,
  listenAddress,
  option,
  parseHostPort,
  types,
  type HostPort,
} from '../../core/index.ts';
import { checkListeners } from '../common/stream/listening.ts';

export const PREFIX = 'udp://';

/** The service "udp": what it takes to get through a NAT. */
export interface UdpService {
  listeners(): HostPort[];
  /** Sends a datagram with a TTL of `hops` from the links' socket, to open a NAT mapping. */
  sendShortLived(to: HostPort, hops: number): void;
}

declare module '../../core/index.ts' {
  interface Services {
    udp: UdpService;
  }
}

export const manifest = defineManifest(
  {
    name: 'udp',
    api: 1,
    summary: 'Carries links over UDP.',
    runsByDefault: true,
    provides: ['udp'],
    capabilities: ['network', 'links'],
    dials: [hostPortForm(PREFIX)],
    options: {
      listen: list(
        listenAddress,
        ['0.0.0.0:7441', '[::]:7441'],
        'Where to listen. Port 0 takes any free one.',
      ),
      offload: option(
        types.boolean,
        '1',
        "Whether to use the kernel's segmentation and coalescing.",
      ),
      ...BEACON_OPTIONS,
      beacon_port: option(
        types.integer(1, 65_535),
        '7441',
        'The same on all nodes that are to hear each other.',
      ),
    },
  },
  ({ options }, report) => checkListeners([...new Set(options.listen)].map(parseHostPort), report),
);
