/** Takes queries by UDP and TCP, from the allowed networks only. */
import {
  Alarm,
  Packet,
  Prefix,
  ScopeClosed,
  anyHas,
  parseHostPort,
  parseIp,
  type Counter,
  type Pipe,
} from '../../core/index.ts';
import type { Context } from './manifest.ts';
import { Code, fitDatagram, framed, readQuery, replyTo, unframer, type Query } from './message.ts';
import type { Resolver } from './resolver.ts';

const MAX_UNDER_WAY = 128;
const MAX_CONNECTIONS = 32;
const IDLE_MS = 10_000;

export class Server {
  private underWay = 0;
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

  async listen(text: string): Promise<void> {
    const network = this.context.use('network');
    const address = parseHostPort(text);
    await network.openUdp({
      ...address,
      offload: false,
      onDrop: (count) => this.counts.dropped.add(count),
      onPackets: (packets, from) => {
        if (!this.admits(from.host)) return;
        for (const packet of packets) {
          const send = (reply: Uint8Array, query: Query): void =>
            from.send([Packet.of(fitDatagram(query, reply))]);
          this.serve(new Uint8Array(packet.view()), send);
        }
      },
    });
    await network.listenPipes({
      ...address,
      maxPipes: MAX_CONNECTIONS,
      onPipe: (pipe, host) => (this.admits(host) ? this.serveConnection(pipe) : pipe.close()),
    });
  }

  /** A stranger gets no answer at all, so that nobody can be flooded by way of this node. */
  private admits(host: string): boolean {
    const isAllowed = anyHas(this.allowed, parseIp(host.split('%')[0]));
    if (!isAllowed) this.counts.strangers.add();
    return isAllowed;
  }

  private serveConnection(pipe: Pipe): void {
    const scope = this.context.scope.child();
    const idle = new Alarm(scope, () => scope.close());
    let owed = 0;
    let hasEnded = false;
    const endIfDone = (): void => void (hasEnded && owed === 0 && pipe.end());
    const send = scope.guard((reply: Uint8Array) => {
      owed--;
      if (!pipe.write(framed(reply))) pipe.pause();
      endIfDone();
    });
    scope.defer(() => pipe.close());
    idle.set(IDLE_MS);
    pipe.start({
      onData: unframer(
        scope.guard((message) => {
          idle.set(IDLE_MS);
          owed++;
          if (!this.serve(message, send)) scope.close();
        }),
      ),
      onEnd() {
        hasEnded = true;
        endIfDone();
      },
      onDrain: () => pipe.resume(),
      onClose: () => scope.close(),
    });
  }

  /** Returns whether there will be a reply. */
  private serve(bytes: Uint8Array, send: (reply: Uint8Array, query: Query) => void): boolean {
    const query = this.underWay < MAX_UNDER_WAY ? readQuery(bytes) : undefined;
    this.counts[query ? 'queries' : 'dropped'].add();
    if (!query) return false;
    this.underWay++;
    this.context.scope.spawn(async () => {
      // The library may be unable to write again a record that it has read.
      const reply = await this.resolver.answer(query).catch((error: unknown) => {
        if (error instanceof ScopeClosed) throw error;
        return replyTo(query, Code.Failed);
      });
      this.underWay--;
      send(reply, query);
    });
    return true;
  }
}
