/** Takes queries by UDP and TCP, from the allowed networks only. */
import {
  Packet,
  Prefix,
  ScopeClosed,
  anyHas,
  messageOf,
  parseHostPort,
  parseIp,
  type Counter,
  type Pipe,
  type Scope,
  type UdpRemote,
} from '../../core/index.ts';
import { Connection } from './connection.ts';
import type { Context } from './manifest.ts';
import { Code, fitDatagram, readQuery, replyTo, type BadQuery, type Query } from './message.ts';
import { Quota } from './quota.ts';
import type { Resolver } from './resolver.ts';

const MAX_CONNECTIONS = 64;
const REBIND_MS = 2000;

export class Server {
  /** Why it does not listen, by address. */
  readonly unbound = new Map<string, string>();
  private readonly connections = new Quota(MAX_CONNECTIONS);
  private readonly allowed: readonly Prefix[];
  private readonly counts: Record<'queries' | 'strangers' | 'dropped', Counter>;

  constructor(
    private readonly context: Context,
    private readonly resolver: Resolver,
  ) {
    this.allowed = context.options.allow.map(Prefix.parse);
    this.counts = {
      queries: context.counter('queries'),
      strangers: context.counter('dropped_not_allowed'),
      dropped: context.counter('dropped'),
    };
  }

  /** An address may be absent at boot, or its family disabled: that must not stop the others. */
  async start(): Promise<void> {
    const addresses = new Set(this.context.options.listen);
    for (const address of addresses) await this.keepTrying(address);
    if (addresses.size > 0 && this.unbound.size === addresses.size) {
      throw new Error([...this.unbound.values()].join('; '));
    }
  }

  private async keepTrying(address: string): Promise<void> {
    const { scope } = this.context;
    const sockets = scope.child();
    try {
      await this.listen(sockets, address);
      this.unbound.delete(address);
    } catch (error) {
      if (error instanceof ScopeClosed) throw error;
      sockets.close();
      this.unbound.set(address, messageOf(error));
      scope.after(REBIND_MS, () => scope.spawn(() => this.keepTrying(address)));
    }
  }

  private async listen(scope: Scope, text: string): Promise<void> {
    const network = this.context.within(scope).use('network');
    const address = parseHostPort(text);
    await network.openUdp({
      ...address,
      offload: false,
      onDrop: (count) => this.counts.dropped.add(count),
      onPackets: (packets, from) => {
        if (!this.admits(from.host)) return;
        for (const packet of packets) {
          scope.spawn(() => this.serveDatagram(new Uint8Array(packet.view()), from));
        }
      },
    });
    await network.listenPipes({
      ...address,
      maxPipes: MAX_CONNECTIONS,
      onPipe: (pipe, host) => this.serveConnection(pipe, host),
    });
  }

  /** A stranger gets no answer at all, so that nobody can be flooded by way of this node. */
  private admits(host: string): boolean {
    const isAllowed = anyHas(this.allowed, parseIp(host.split('%')[0]));
    if (!isAllowed) this.counts.strangers.add();
    return isAllowed;
  }

  private async serveDatagram(bytes: Uint8Array, from: UdpRemote): Promise<void> {
    const query = readQuery(bytes);
    const reply = await this.answer(query, from.host);
    if (query && reply) from.send([Packet.of(fitDatagram(query, reply))]);
  }

  private serveConnection(pipe: Pipe, host: string): void {
    if (!this.admits(host) || !this.connections.take(host)) return pipe.close();
    const scope = this.context.scope.child();
    scope.defer(() => this.connections.release(host));
    new Connection(scope, pipe, async (bytes) => {
      const query = readQuery(bytes);
      // Over TCP a client does not ask again, so it is told when there is no room.
      return (await this.answer(query, host)) ?? (query && replyTo(query, Code.ServerFailure));
    }).start();
  }

  private async answer(
    query: Query | BadQuery | undefined,
    client: string,
  ): Promise<Uint8Array | undefined> {
    let reply: Uint8Array | undefined;
    if (query?.error !== undefined) reply = replyTo(query, query.error);
    else if (query) reply = await this.resolver.answer(query, client);
    this.counts[reply ? 'queries' : 'dropped'].add();
    return reply;
  }
}
