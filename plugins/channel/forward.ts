/** A local port, each of whose connections or UDP senders gets a channel. */
import {
  Alarm,
  Packet,
  formatHostPort,
  messageOf,
  parseHostPort,
  type HostPort,
  type Listener,
  type Scope,
  type UdpRemote,
} from '../../core/index.ts';
import type { Connection } from './connection.ts';
import { joinLocalPipe } from './join.ts';
import type { Context } from './manifest.ts';
import { Relay, onlyMessages } from './messages.ts';
import type { Forward, Providers } from './providers.ts';

/** Connections or senders at once. The far end takes no more from one node. */
const MAX_CLIENTS = 64;
const UDP_IDLE_MS = 60_000;
/** A sender whose channel could not be opened causes no new attempt for this long. */
const UDP_RETRY_MS = 1000;

interface Flow {
  readonly outward: Relay;
  readonly idle: Alarm;
}

export class Forwarder {
  private readonly open: () => Promise<Connection>;
  /** The most recently used last. */
  private readonly flows = new Map<string, Flow>();

  constructor(
    private readonly context: Context,
    private readonly scope: Scope,
    providers: Providers,
    private readonly forward: Forward,
    private readonly report: (problem: string) => void,
  ) {
    this.open = providers.openerFor(scope, forward);
  }

  /** Resolves with where it listens. */
  async listen(): Promise<string> {
    const address = parseHostPort(this.forward.listen);
    const isTcp = this.forward.protocol === 'tcp';
    const listener = await (isTcp ? this.listenTcp(address) : this.listenUdp(address));
    this.scope.defer(() => listener.close());
    return formatHostPort({ ...address, port: listener.port });
  }

  private listenTcp(address: HostPort): Promise<Listener> {
    return this.context.use('network').listenPipes({
      ...address,
      maxPipes: MAX_CLIENTS,
      onPipe: (pipe) =>
        this.scope.spawn(async () => {
          const problem = await this.open().then(
            (channel) => joinLocalPipe(this.scope, channel, pipe),
            messageOf,
          );
          pipe.close();
          if (problem !== undefined && !this.scope.closed) this.report(problem);
        }),
    });
  }

  private listenUdp(address: HostPort): Promise<Listener> {
    return this.context.use('network').openUdp({
      ...address,
      offload: false,
      onDrop: (count) => this.context.counter('dropped_messages').add(count),
      onPackets: (packets, from) => {
        const { outward } = this.flowOf(from);
        for (const packet of packets) outward.pass(packet.view());
      },
    });
  }

  private flowOf(client: UdpRemote): Flow {
    const name = formatHostPort(client);
    const flow = this.flows.get(name) ?? this.newFlow(name, client);
    this.flows.delete(name);
    this.flows.set(name, flow);
    flow.idle.set(UDP_IDLE_MS);
    return flow;
  }

  private newFlow(name: string, client: UdpRemote): Flow {
    const [stalest] = this.flows.values();
    if (this.flows.size >= MAX_CLIENTS) stalest.outward.scope.close();
    const scope = this.scope.child();
    const flow = { outward: new Relay(scope), idle: new Alarm(scope, () => scope.close()) };
    scope.defer(() => this.flows.delete(name));

    const join = (channel: Connection): void => {
      const inward = onlyMessages(scope, channel);
      inward.scope.defer(() => scope.close());
      inward.deliverTo((message) => {
        flow.idle.set(UDP_IDLE_MS);
        client.send([Packet.of(message)]);
      });
      flow.outward.deliverTo((message) => channel.send(message));
    };
    const giveUp = (error: unknown): void => {
      this.report(messageOf(error));
      scope.after(UDP_RETRY_MS, () => scope.close());
    };
    scope.spawn(() => this.open().then(join, scope.guard(giveUp)));
    return flow;
  }
}
