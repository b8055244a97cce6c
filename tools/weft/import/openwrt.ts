/** Gives OpenWrt's /etc/config/cjdns the shape of a cjdroute.conf. */
import { formatHostPort, type UciFile, type UciSection } from '../../../core/index.ts';
import type { Dictionary, Value } from './cjdroute.ts';

const KNOWN_TYPES = [
  'cjdns',
  'udp_interface',
  'eth_interface',
  'udp_peer',
  'eth_peer',
  'password',
  'iptunnel_allowed',
  'iptunnel_outgoing',
];

const RENAMED: Partial<Record<string, string>> = {
  private_key: 'privateKey',
  public_key: 'publicKey',
};

export function fromOpenwrt(file: UciFile): Dictionary {
  const ofType = (type: string): Dictionary[] =>
    file.sections.filter((one) => one.type === type).map(optionsOf);
  const root = ofType('cjdns').at(0) ?? new Map<string, Value>();
  const strays: Value[] = [];

  const withPeers = (
    interfaces: Dictionary[],
    peers: Dictionary[],
    endpointOf: (peer: Dictionary) => string,
  ): Dictionary[] => {
    const lists = interfaces.map(() => new Map<string, Value>());
    interfaces.forEach((one, i) => one.set('connectTo', lists[i]));
    for (const peer of peers) {
      // The first interface is number 1.
      const list = lists[Number(remove(peer, 'interface') || 1) - 1] as Dictionary | undefined;
      if (list) list.set(endpointOf(peer), peer);
      else strays.push(peer);
    }
    return interfaces;
  };
  const udp = withPeers(ofType('udp_interface'), ofType('udp_peer'), hostPortOf);
  for (const one of udp) one.set('bind', hostPortOf(one));
  const ethernet = withPeers(ofType('eth_interface'), ofType('eth_peer'), (peer) =>
    remove(peer, 'address'),
  );

  const allowed = ofType('iptunnel_allowed').map((one) =>
    one.set('ip4Address', remove(one, 'ipv4')).set('ip6Address', remove(one, 'ipv6')),
  );
  const outgoing = ofType('iptunnel_outgoing').map((one) => remove(one, 'publicKey'));
  root.set('authorizedPasswords', ofType('password'));
  root.set('interfaces', dictionary({ UDPInterface: udp, ETHInterface: ethernet }));
  const tun = dictionary({ type: 'TUNInterface', tunDevice: remove(root, 'tun_device') });
  const ipTunnel = dictionary({ allowedConnections: allowed, outgoingConnections: outgoing });
  root.set('router', dictionary({ interface: tun, ipTunnel }));
  root.set('peers whose interface does not exist', strays);
  for (const { type } of file.sections) if (!KNOWN_TYPES.includes(type)) root.set(type, 1);
  return root;
}

function optionsOf({ options }: UciSection): Dictionary {
  return new Map(
    [...options].map(([name, { value }]) => [RENAMED[name] ?? name, [value].flat().join(' ')]),
  );
}

function dictionary(entries: Record<string, Value>): Dictionary {
  return new Map(Object.entries(entries));
}

function remove(from: Dictionary, name: string): string {
  const value = from.get(name);
  from.delete(name);
  return typeof value === 'string' ? value : '';
}

function hostPortOf(section: Dictionary): string {
  const host = remove(section, 'address').replace(/^\[(.*)\]$/, '$1') || '0.0.0.0';
  return formatHostPort({ host, port: Number(remove(section, 'port')) });
}
