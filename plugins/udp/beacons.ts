/** Sends beacons to IPv6's all-nodes multicast group, which needs only a link-local address. */
import {
  Packet,
  ScopeClosed,
  messageOf,
  type InterfaceState,
  type Logger,
  type PluginProblem,
  type Settings,
  type BeaconDomain,
} from '../../core/index.ts';
import type { manifest } from './manifest.ts';
import { Socket, type SocketContext } from './socket.ts';

type Options = Settings<typeof manifest>['options'];

const ALL_NODES = 'ff02::1';
const ANY_HOST = '::';
const USE_ETHERNET = 'use the ethernet plugin, which needs no IP';

export class Beacons {
  private options?: Options;
  private domain?: BeaconDomain;
  private socket?: Socket;
  private problem?: string;

  constructor(
    private readonly shared: SocketContext,
    private readonly log: Logger,
  ) {}

  /** No router forwards from a link-local address, so its sender is on that very interface. */
  domainOf(host: string): BeaconDomain | undefined {
    const device = /^fe80:[^%]*%(.+)$/.exec(host)?.[1];
    return device && this.options?.device.includes(device) ? this.domain : undefined;
  }

  /** Closes the beacons' own socket if the new options do not need it, or a listener needs its port. */
  releaseSocketFor({ listen, device, beacon_port }: Options): void {
    const isWanted =
      device.length > 0 &&
      beacon_port === this.socket?.port &&
      !listen.some((address) => address.startsWith('[') && address.endsWith(`:${beacon_port}`));
    if (isWanted || !this.socket?.isForBeaconsOnly) return;
    this.socket.close();
    this.socket = undefined;
    this.shared.port.refresh();
  }

  /** Returns false if the socket could not be opened, so that the caller retries. */
  async configure(options: Options, listeners: readonly Socket[]): Promise<boolean> {
    const before = this.options;
    const hasDomain = options.device.length > 0;
    this.options = options;
    if (!before || domainKey(before) !== domainKey(options)) {
      this.domain?.close();
      this.domain = hasDomain
        ? this.shared.port.openBeaconDomain(options, (frame) => this.send(frame))
        : undefined;
    }
    if (!hasDomain || this.socket?.isForBeaconsOnly) return true;
    this.socket = listeners.find(
      ({ host, port }) => host === ANY_HOST && port === options.beacon_port,
    );
    try {
      this.socket ??= await this.openOwnSocket(options);
      this.problem = undefined;
    } catch (error) {
      if (error instanceof ScopeClosed) throw error;
      if (this.problem !== messageOf(error)) this.log.warn(`no beacons: ${messageOf(error)}`);
      this.problem = messageOf(error);
    }
    return this.problem === undefined;
  }

  get problems(): PluginProblem[] {
    if (!this.domain) return [];
    if (this.problem !== undefined) {
      return [{ detail: `no beacons: ${this.problem}`, remedy: `or else ${USE_ETHERNET}` }];
    }
    const udp = this.socket?.udp;
    if (!udp?.interfaceState) return [];
    return this.options!.device.flatMap(
      (device) => problemOf(device, udp.interfaceState?.(device)) ?? [],
    );
  }

  describe(): string {
    if (!this.domain) return '';
    return `; ${this.problem ?? `beacons on ${this.options?.device.join(', ')}`}`;
  }

  private async openOwnSocket({ beacon_port: port, offload }: Options): Promise<Socket> {
    const socket = await Socket.open(this.shared, { host: ANY_HOST, port }, offload);
    socket.isForBeaconsOnly = true;
    return socket;
  }

  private send(frame: Uint8Array): void {
    const { device: devices, beacon_port: port } = this.options!;
    for (const device of devices) {
      this.socket?.endpoint({ host: `${ALL_NODES}%${device}`, port }).send([Packet.of(frame)]);
    }
  }
}

function problemOf(device: string, state: InterfaceState | undefined): PluginProblem | undefined {
  const problem = (cause: string, remedy: string): PluginProblem => ({
    detail: `no beacons on ${device}: ${cause}`,
    remedy,
  });
  if (!state) return problem('there is no such interface', 'add it, or correct udp.device');
  if (state.master) {
    return problem(`it is part of ${state.master}`, `name that in udp.device, or ${USE_ETHERNET}`);
  }
  if (!state.isRunning) return problem('it is down, or has no carrier', 'bring it up');
  if (state.hasLinkLocalAddress) return undefined;
  return problem('it has no IPv6 link-local address', `enable IPv6 on it, or ${USE_ETHERNET}`);
}

function domainKey({ device, beacon, password, open }: Options): string {
  return JSON.stringify([device, beacon, password, open]);
}
