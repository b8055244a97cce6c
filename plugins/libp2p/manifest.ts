import {
  UsageError,
  defineManifest,
  formatHostPort,
  ipFamily,
  list,
  parseDialled,
  type AddressForm,
  type ValueType,
} from '../../core/index.ts';
import { checkListeners } from '../common/stream/listening.ts';

export const PREFIX = '/';

const ID = '[1-9A-HJ-NP-Za-km-z]{46,60}';
const MULTIADDR = new RegExp(
  `^/(ip4|ip6|dns|dns4|dns6)/([^/]+)/tcp/(\\d+)(/p2p/${ID}/p2p-circuit)?(?:/p2p/(${ID}))?$`,
);

export interface Multiaddr {
  readonly host: string;
  /** 4 or 6, unless either will do. */
  readonly family?: number;
  readonly port: number;
  /** "/p2p/RELAY/p2p-circuit" if the host is a relay, and otherwise empty. */
  readonly circuit: string;
  readonly peerId?: string;
}

export function parseMultiaddr(text: string): Multiaddr {
  const [, kind, host, port, circuit = '', peerId] = MULTIADDR.exec(text) ?? [];
  const family = Number(kind?.at(-1)) || undefined;
  if (!kind || Number(port) > 0xffff || (kind.startsWith('ip') && ipFamily(host) !== family)) {
    throw new UsageError(
      `"${text}" is not a multiaddr such as /ip4/192.0.2.1/tcp/7444, ` +
        'or /dns/relay.example/tcp/4001/p2p/RELAY/p2p-circuit',
    );
  }
  return { host, family, port: Number(port), circuit, peerId };
}

const dialled: AddressForm = {
  name: 'a libp2p multiaddr',
  prefix: PREFIX,
  parse(text) {
    parseDialled(formatHostPort(parseMultiaddr(text)));
    return text;
  },
};

const listened: ValueType<string> = {
  name: 'multiaddr',
  parse(text) {
    const { host, circuit, peerId } = parseMultiaddr(text);
    if (peerId) throw new UsageError('leave the peer id out; it comes from the key');
    if (!circuit && !ipFamily(host)) throw new UsageError(`"${host}" is not an IP address`);
    return circuit ? dialled.parse(text) : text;
  },
};

export const manifest = defineManifest(
  {
    name: 'libp2p',
    api: 1,
    summary: 'Carries links over libp2p, also through its circuit relays.',
    capabilities: ['network', 'links', 'foreignIdentity'],
    dials: [dialled],
    whenOnlyDialling: { listen: [] },
    options: {
      listen: list(
        listened,
        ['/ip4/0.0.0.0/tcp/7444'],
        'Where to listen. One that ends in /p2p/RELAY/p2p-circuit takes calls through that relay.',
      ),
    },
  },
  ({ options }, report) => {
    const sockets = [...new Set(options.listen)]
      .map(parseMultiaddr)
      .filter(({ circuit }) => !circuit);
    // The plugin starts, and can dial, even if it cannot listen at all.
    checkListeners(sockets, { ...report, error: report.warn });
  },
);
