/** Which of this machine's interfaces lead where. */
import { Prefix, anyHas, type Config, type Family, type Subnet } from '../../../core/index.ts';
import { sampleAddress } from '../../../plugins/common/ip/exit-protocol.ts';
import { manifest as vpn } from '../../../plugins/vpn/manifest.ts';
import { MAKE_DEVICES } from '../daemon/config-conflicts.ts';
import { routes, subnets } from './netfilter/host.ts';
import { settingsOf } from './settings.ts';

/** The networks of containers and virtual machines, whose rules their own programs keep. */
const VIRTUAL_DEVICE = /^(docker|br-[\da-f]{12}$|podman|cni|flannel|virbr|lxcbr|lxdbr)/;
const LINK_LOCAL = ['fe80::/10', '169.254.0.0/16'].map(Prefix.parse);

/** A host, and the device that leads to it. With no device, it is this machine. */
export interface Endpoint {
  readonly address: Uint8Array;
  readonly device?: string;
}

export function familyOf(address: Uint8Array): Family {
  return address.length === 4 ? 4 : 6;
}

export function anywhere(family: Family): Uint8Array {
  return sampleAddress(Prefix.parse(family === 4 ? '0.0.0.0/0' : '::/0'));
}

export class Topology {
  private readonly subnets: readonly Subnet[];
  private readonly routes: ReturnType<typeof routes>;

  constructor(private readonly config: Config) {
    const own = config.plugins
      .filter(({ name }) => MAKE_DEVICES.includes(name))
      .map(({ options }) => options.device);
    const isOutside = ({ device }: { device: string }): boolean =>
      device !== 'lo' && !own.includes(device);
    this.subnets = subnets().filter((one) => isOutside(one) && !anyHas(LINK_LOCAL, one.address));
    this.routes = routes().filter(isOutside);
  }

  /** With no visible route, every interface is a candidate: the route may be in another table. */
  endpointsAt(address: Uint8Array): Endpoint[] {
    if (this.isOwn(address)) return [{ address }];
    const route = this.routes.find(({ network }) => network.has(address));
    const candidates = route ? [route] : this.inFamily(familyOf(address));
    const devices = new Set(candidates.map(({ device }) => device));
    return [...devices].map((device) => ({ address, device }));
  }

  /** As `endpointsAt`, for traffic that a vpn here would take. */
  routedEndpointsAt(address: Uint8Array): Endpoint[] {
    const options = settingsOf(this.config, vpn)?.options;
    const isIn = (networks: readonly string[]): boolean =>
      anyHas(networks.map(Prefix.parse), address);
    const isConnected = this.subnets.some(({ network }) => network.has(address));
    const isTaken = options && isIn(options.route) && !isIn(options.bypass) && !isConnected;
    return isTaken ? [{ address, device: options.device }] : this.endpointsAt(address);
  }

  /** An address in the network that is not this machine's, if it has more than one. */
  hostIn(network: Prefix): Uint8Array {
    const connected = this.subnets.find((one) => network.length > 0 && network.covers(one.network));
    const within = connected?.network ?? network;
    const address = sampleAddress(within);
    if (this.isOwn(address) && !within.isHost) address[address.length - 1] ^= 3;
    return address;
  }

  /** A host on each connected network but those of uplinks and containers. */
  lanHosts(family: Family): Endpoint[] {
    const uplinks = this.routes.filter(({ network }) => network.length === 0);
    return this.inFamily(family)
      .filter(({ device, network }) => !network.isHost && !VIRTUAL_DEVICE.test(device))
      .filter(({ device }) => !uplinks.some((uplink) => uplink.device === device))
      .map(({ device, network }) => ({ device, address: this.hostIn(network) }));
  }

  ownAddressOn(device: string | undefined, family: Family): Uint8Array | undefined {
    return this.inFamily(family).find((subnet) => subnet.device === device)?.address;
  }

  deviceWith(address: Uint8Array): string | undefined {
    return this.subnets.find((subnet) => new Prefix(subnet.address).has(address))?.device;
  }

  private isOwn(address: Uint8Array): boolean {
    return this.deviceWith(address) !== undefined;
  }

  private inFamily(family: Family): Subnet[] {
    return this.subnets.filter(({ network }) => network.family === family);
  }
}
