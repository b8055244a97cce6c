import {
  Timer,
  definePlugin,
  ipFamily,
  parseHostPort,
  type Communicator,
  type Endpoint,
  type HostPort,
  type PluginContext,
  type PluginProblem,
} from '../../core/index.ts';
import { ListenFailure, rebindAfterMs } from '../common/stream/listening.ts';
import { Beacons } from './beacons.ts';
import { PREFIX, manifest } from './manifest.ts';
import { Socket, type SocketContext } from './socket.ts';

type Context = PluginContext<typeof manifest>;

const REBIND_MS = 5000;
const ANY_HOST = { 4: '0.0.0.0', 6: '::' };

class UdpCommunicator implements Communicator {
  readonly prefix = PREFIX;
  private readonly shared: SocketContext;
  /** Keyed by the address as the config spells it. */
  private readonly listeners = new Map<string, Socket | ListenFailure>();
  /** Ephemeral sockets, for an address family in which no listener can dial. */
  private readonly outbound = new Map<4 | 6, Promise<Socket>>();
  private readonly beacons: Beacons;
  private readonly rebind: Timer;
  private options: Context['options'];
  private binding: Promise<void> = Promise.resolve();

  constructor(private readonly context: Context) {
    this.options = context.options;
    this.rebind = new Timer(context.scope, () =>
      context.scope.spawn(() => this.configure(this.options)),
    );
    this.shared = {
      network: context.use('network'),
      port: context.use('links').addCommunicator(this),
      counts: {
        sent: context.counter('sent'),
        received: context.counter('received'),
        dropped: context.counter('dropped'),
      },
      domainOf: (host) => this.beacons.domainOf(host),
    };
    this.beacons = new Beacons(this.shared, context.log);
  }

  /** Listeners that the new options keep are not reopened, so their links survive. */
  configure(options: Context['options']): Promise<void> {
    this.binding = this.binding.then(() => this.bind(options));
    return this.binding;
  }

  async resolve(address: string): Promise<Endpoint[]> {
    const { host, port } = parseHostPort(address.slice(PREFIX.length));
    const hosts = ipFamily(host) ? [host] : await this.shared.network.resolve(host);
    await this.binding;
    const attempts = await Promise.allSettled(
      hosts.map(async (ip) => (await this.socketFor(ip)).endpoint({ host: ip, port })),
    );
    const endpoints = attempts.flatMap((attempt) =>
      attempt.status === 'fulfilled' ? attempt.value : [],
    );
    if (endpoints.length === 0 && attempts[0].status === 'rejected') throw attempts[0].reason;
    return endpoints;
  }

  async sendShortLived(to: HostPort, hops: number): Promise<void> {
    (await this.socketFor(to.host)).udp.sendShortLived?.(to, hops);
  }

  describe(): string {
    const names = [...this.listeners.values()].map((socket) =>
      socket instanceof Socket ? socket.name : socket.message,
    );
    return `${names.join(', ')} (${this.sockets[0]?.udp.features.join(', ') || 'plain'})${this.beacons.describe()}`;
  }

  get problems(): PluginProblem[] {
    return [...this.listeners.values(), this.beacons].flatMap(({ problems }) => problems);
  }

  get sockets(): Socket[] {
    return [...this.listeners.values()].filter((socket) => socket instanceof Socket);
  }

  private async bind(options: Context['options']): Promise<void> {
    const before = this.sockets;
    for (const [address, socket] of this.listeners) {
      if (options.listen.includes(address) && options.offload === this.options.offload) continue;
      if (socket instanceof Socket) socket.close();
      this.listeners.delete(address);
    }
    this.options = options;
    this.beacons.releaseSocketFor(options);
    for (const address of options.listen) await this.listen(address);
    const hasBeacons = await this.beacons.configure(options, this.sockets);

    const { sockets } = this;
    const failures = [...this.listeners.values()].filter((one) => one instanceof ListenFailure);
    if (sockets.length === 0 && !failures.some(({ isAbsent }) => isAbsent)) {
      throw new Error(failures.map(({ message }) => message).join('; '));
    }
    const waits = [
      ...failures.map(({ retryMs }) => retryMs),
      ...options.listen.flatMap((address) => rebindAfterMs(address) ?? []),
      ...(hasBeacons ? [] : [REBIND_MS]),
    ];
    if (waits.length > 0) this.rebind.set(Math.min(...waits));
    if (sockets.length !== before.length || before.some(({ isOpen }) => !isOpen)) {
      this.shared.port.refresh();
    }
  }

  /** An address may be absent at boot, or its family disabled: that must not stop the others. */
  private async listen(address: string): Promise<void> {
    const before = this.listeners.get(address);
    if (before instanceof Socket && !rebindAfterMs(address)) return;
    try {
      const socket = await Socket.open(this.shared, parseHostPort(address), this.options.offload);
      this.listeners.set(address, socket);
      if (before instanceof Socket) before.close();
    } catch (error) {
      const failure = new ListenFailure(error);
      if (before instanceof Socket) return;
      const stopsPlugin = this.options.listen.length === 1 && !failure.isAbsent;
      if (failure.message !== before?.message && !stopsPlugin) {
        this.context.log.warn(failure.message);
      }
      this.listeners.set(address, failure);
    }
  }

  /** Prefers a listener, whose port firewalls expect. Of several, only a wildcard reaches all. */
  private async socketFor(ip: string): Promise<Socket> {
    const family = ipFamily(ip) ?? 4;
    const candidates = this.sockets.filter(({ host }) => ipFamily(host) === family);
    const listener = candidates.find(({ host }) => host === ANY_HOST[family]) ?? candidates[0];
    if (listener && (candidates.length === 1 || listener.host === ANY_HOST[family])) {
      return listener;
    }

    let socket = this.outbound.get(family);
    if (!socket) {
      socket = Socket.open(this.shared, { host: ANY_HOST[family], port: 0 }, this.options.offload);
      this.outbound.set(family, socket);
      socket.catch(() => this.outbound.delete(family));
    }
    return socket;
  }
}

export const udp = definePlugin(manifest, async (context) => {
  const communicator = new UdpCommunicator(context);
  await communicator.configure(context.options);
  context.onReconfigure(({ options }) => communicator.configure(options));
  context.provide('udp', () => ({
    listeners: () => communicator.sockets.map(({ host, port }) => ({ host, port })),
    // An address of a family that the machine lacks cannot be reached in any case.
    sendShortLived: (to, hops) => void communicator.sendShortLived(to, hops).catch(() => {}),
  }));
  context.reportProblems(() => communicator.problems);
  context.describe(() => communicator.describe());
});
