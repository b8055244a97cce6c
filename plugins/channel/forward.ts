/** A local port, each of whose connections or UDP senders gets a channel. */
import {
  Timer,
  LruMap,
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
import { MessageQueue, onlyMessages } from './messages.ts';
import type { Forward, Providers } from './providers.ts';

/** TCP connections or UDP senders at once. The peer accepts no more channels from one node. */
const MAX_CLIENTS = 64;
const UDP_IDLE_MS = 60_000;
/** A sender whose channel could not be opened causes no new attempt for this long. */
const UDP_RETRY_MS = 1000;

interface Flow {
  readonly outbound: MessageQueue;
  readonly idle: Timer;
}

export class Forwarder {
  private readonly open: () => Promise<Connection>;
  private readonly flows = new LruMap<string, Flow>(MAX_CLIENTS, (flow) =>
    flow.outbound.scope.close(),
  );

  constructor(
    private readonly context: Context,
    private readonly scope: Scope,
    providers: Providers,
    private readonly forward: Forward,
    private readonly report: (problem: string) => void,
  ) {
    this.open = providers.openerFor(scope, forward);
  }

  /** Resolves with the bound address. */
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
        const { outbound } = this.flowOf(from);
        for (const packet of packets) outbound.pass(packet.view());
      },
    });
  }

  private flowOf(client: UdpRemote): Flow {
    const name = formatHostPort(client);
    const flow = this.flows.touch(name) ?? this.newFlow(name, client);
    flow.idle.set(UDP_IDLE_MS);
    return flow;
  }

  private newFlow(name: string, client: UdpRemote): Flow {
    const scope = this.scope.child();
    const flow = { outbound: new MessageQueue(scope), idle: new Timer(scope, () => scope.close()) };
    // An evicted flow's channel must close before this one opens, or the peer would refuse it.
    this.flows.set(name, flow);
    scope.defer(() => this.flows.delete(name));

    const join = (channel: Connection): void => {
      const inbound = onlyMessages(scope, channel);
      inbound.scope.defer(() => scope.close());
      inbound.deliverTo((message) => {
        flow.idle.set(UDP_IDLE_MS);
        client.send([Packet.of(message)]);
      });
      flow.outbound.deliverTo((message) => channel.send(message));
    };
    const giveUp = (error: unknown): void => {
      this.report(messageOf(error));
      scope.after(UDP_RETRY_MS, () => scope.close());
    };
    scope.spawn(() => this.open().then(join, scope.guard(giveUp)));
    return flow;
  }
}
