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
import type { MaybeReply } from './failover.ts';
import type { Context } from './manifest.ts';
import { Rcode, fitDatagram, readQuery, replyTo, type BadQuery, type Query } from './message.ts';
import { Quota } from './quota.ts';
import type { Resolver } from './resolver.ts';

const MAX_CONNECTIONS = 64;
const REBIND_MS = 2000;

export class Server {
  /** The error for each address that could not be bound. */
  readonly unbound = new Map<string, string>();
  private readonly connections = new Quota(MAX_CONNECTIONS);
  private readonly allowed: readonly Prefix[];
  private readonly counts: Record<'queries' | 'notAllowed' | 'dropped', Counter>;

  constructor(
    private readonly context: Context,
    private readonly resolver: Resolver,
  ) {
    this.allowed = context.options.allow.map(Prefix.parse);
    this.counts = {
      queries: context.counter('queries'),
      notAllowed: context.counter('dropped_not_allowed'),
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

  /** Other hosts get no answer at all, so that this node cannot be used for reflection attacks. */
  private admits(host: string): boolean {
    const isAllowed = anyHas(this.allowed, parseIp(host.split('%')[0]));
    if (!isAllowed) this.counts.notAllowed.add();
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
      // A TCP client does not retransmit, so it gets SERVFAIL where a datagram would be dropped.
      return (await this.answer(query, host)) ?? (query && replyTo(query, Rcode.ServerFailure));
    }).start();
  }

  private async answer(query: Query | BadQuery | undefined, client: string): Promise<MaybeReply> {
    let reply: MaybeReply;
    if (query?.error !== undefined) reply = replyTo(query, query.error);
    else if (query) reply = await this.resolver.answer(query, client);
    this.counts[reply ? 'queries' : 'dropped'].add();
    return reply;
  }
}
