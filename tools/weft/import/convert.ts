/** Turns the settings of cjdns into Weft's sections. */
import { Prefix, UsageError, messageOf, parseIp } from '../../../core/index.ts';
import type { TrackedDictionary } from './tracked-dictionary.ts';

export interface Draft {
  /** Its path in the cjdns config, for a note if it proves unusable. */
  readonly origin: string;
  readonly type: string;
  readonly name?: string;
  readonly options: Record<string, string | string[] | undefined>;
}

interface Beacons {
  readonly devices: readonly string[];
  readonly mode: number;
}

export class Converter {
  readonly drafts: Draft[] = [];
  readonly notes: string[] = [];
  /** The first login and password given for each public key. */
  private readonly credentials = new Map<string | undefined, Draft['options']>();

  constructor(
    root: TrackedDictionary,
    /** The devices that the interface name "all" stands for. */
    private readonly ethernetDevices: readonly string[],
  ) {
    const interfaces = root.branch('interfaces');
    const router = root.branch('router');
    root.branches('authorizedPasswords').forEach((entry) => this.addPassword(entry));
    this.addUdp(interfaces.branches('UDPInterface'));
    this.addEthernet(interfaces.branches('ETHInterface'));
    this.addTun(router.branch('interface'));
    this.addSites(router.branch('ipTunnel'));
  }

  private addPassword(entry: TrackedDictionary): void {
    const options = { user: entry.text('user'), password: entry.text('password') };
    this.drafts.push({ origin: entry.path, type: 'password', options });
    if (entry.text('ipv6')) {
      this.notes.push(`${entry.path} was for one address only; now any node may use it.`);
    }
  }

  private addUdp(interfaces: readonly TrackedDictionary[]): void {
    if (interfaces.length === 0) return;
    const listen = [...new Set(interfaces.map((one) => one.text('bind') ?? '0.0.0.0:0'))];
    const beacons = interfaces.map((one) => ({
      mode: Number(one.text('beacon') ?? 0),
      devices: one.texts('beaconDevices').flatMap((name) => this.devicesOf(name)),
    }));
    const beaconing = beacons.filter(({ mode }) => mode > 0);
    const options = { listen, ...this.beaconOptions('UDP', beaconing) };
    const origin = 'interfaces.UDPInterface';
    this.drafts.push({ origin, type: 'plugin', name: 'udp', options });
    for (const one of interfaces) this.addPeers(one, 'udp://');
  }

  private addEthernet(interfaces: readonly TrackedDictionary[]): void {
    const all = interfaces.map((one) => {
      const bind = one.text('bind') ?? 'all';
      const hasPeers = this.addPeers(one, bind === 'all' ? 'eth://' : `eth://${bind}/`);
      return { devices: this.devicesOf(bind), mode: Number(one.text('beacon') ?? 0), hasPeers };
    });
    // One mode serves all devices, so a silent one is kept only where it is needed.
    const isSilent = all.every(({ mode }) => mode === 0);
    const kept = all.filter(({ mode, hasPeers }) => isSilent || mode > 0 || hasPeers);
    for (const { devices } of all.filter((one) => !kept.includes(one))) {
      this.notes.push(
        `Ethernet on ${devices.join(', ')} is left out, since it would get the others' beacons.`,
      );
    }
    if (kept.length === 0) return;
    const options = this.beaconOptions('Ethernet', kept);
    const origin = 'interfaces.ETHInterface';
    this.drafts.push({ origin, type: 'plugin', name: 'ethernet', options });
  }

  private beaconOptions(kind: string, all: readonly Beacons[]): Draft['options'] {
    const device = [...new Set(all.flatMap(({ devices }) => devices))];
    if (device.length === 0) return {};
    const mode = Math.max(...all.map((one) => one.mode));
    if (mode === 0) return { device, beacon: '0' };
    this.notes.push(
      `${kind} beacons (mode ${mode}) let anyone on ${device.join(', ')} peer, as in cjdns. ` +
        'To close that, replace "open" with a "password" from `weft password`.',
    );
    return { device, beacon: String(mode), open: '1' };
  }

  private devicesOf(name: string): readonly string[] {
    if (/^[\d.]+$/.test(name)) {
      this.notes.push(`Beacons to ${name} are left out; name the interface instead.`);
      return [];
    }
    if (name !== 'all') return [name];
    this.notes.push(
      `"all" interfaces became those here now: ${this.ethernetDevices.join(', ') || 'none'}.`,
    );
    return this.ethernetDevices;
  }

  /** Returns whether the interface has any peers. */
  private addPeers(parent: TrackedDictionary, scheme: string): boolean {
    const peers = parent.branch('connectTo');
    const endpoints = peers.names;
    for (const endpoint of endpoints) {
      for (const peer of peers.branches(endpoint)) {
        const key = peer.text('publicKey');
        const own = { user: peer.text('login'), password: peer.text('password') };
        const first = this.credentials.get(key) ?? own;
        this.credentials.set(key, first);
        if (first.user !== own.user || first.password !== own.password) {
          this.notes.push(`${peer.path} uses the login and password of that peer's first entry.`);
        }
        const options = { address: scheme + endpoint, public_key: key, ...first };
        this.drafts.push({ origin: peer.path, type: 'peer', options });
      }
    }
    return endpoints.length > 0;
  }

  private addTun(device: TrackedDictionary): void {
    const isTun = device.text('type') === 'TUNInterface';
    const options = isTun ? { device: device.text('tunDevice') } : { enabled: '0' };
    this.drafts.push({ origin: device.path, type: 'plugin', name: 'tun', options });
    this.notes.push(
      isTun
        ? 'Only pings come in from the mesh until a "rule" section allows more.'
        : 'There was no TUN interface, so plugin "tun" is off.',
    );
  }

  private addSites(tunnel: TrackedDictionary): void {
    const sites = new Map<string | undefined, Record<'offer' | 'assign' | 'accept', string[]>>();
    const siteOf = (key: string | undefined): Record<'offer' | 'assign' | 'accept', string[]> =>
      sites.get(key) ?? sites.set(key, { offer: [], assign: [], accept: [] }).get(key)!;

    for (const entry of tunnel.branches('allowedConnections')) {
      const { offer, assign } = siteOf(entry.text('publicKey'));
      for (const family of ['ip4', 'ip6']) {
        const [address, routed = '0', owned] = ['Address', 'Prefix', 'Alloc'].map((part) =>
          entry.text(family + part),
        );
        if (!address) continue;
        try {
          assign.push(...new Set([networkOf(address), networkOf(address, owned)]));
          offer.push(networkOf(address, routed));
        } catch (error) {
          this.notes.push(`${entry.path}.${family}Address is left out: ${messageOf(error)}`);
        }
      }
    }
    for (const key of tunnel.texts('outgoingConnections')) {
      siteOf(key).accept = ['0.0.0.0/0', '::/0'];
    }
    for (const [public_key, lists] of sites) {
      this.drafts.push({ origin: tunnel.path, type: 'site', options: { public_key, ...lists } });
    }
    if ([...sites.values()].some(({ accept }) => accept.length > 0)) {
      this.notes.push(
        'Every route that a gateway offers is taken, a default route too; "accept" narrows that.',
      );
    }
  }
}

function networkOf(address: string, length?: string): string {
  const bytes = parseIp(address);
  const bits = Number(length ?? 8 * bytes.length);
  if (!(bits >= 0 && bits <= 8 * bytes.length)) {
    throw new UsageError(`${length} is no prefix length`);
  }
  return Prefix.around(bytes, bits).text;
}
