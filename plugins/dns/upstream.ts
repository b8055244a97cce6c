/** Asks ordinary DNS servers, each time from a new port and with a new id (RFC 5452). */
import { Packet, ipFamily, parseHostPort, type HostPort, type Scope } from '../../core/index.ts';
import { askStaggered, type MaybeReply } from './failover.ts';
import type { Context } from './manifest.ts';
import {
  Flag,
  answers,
  forClient,
  forUpstream,
  framed,
  hasFlag,
  unframer,
  type Query,
} from './message.ts';

const TIMEOUT_MS = 3000;
const RETRANSMIT_MS = 1000;
const STAGGER_MS = 500;
/** Version 0.1.0 waits 1.5 s for an exit, so the last server must be asked well before then. */
const ASK_ALL_WITHIN_MS = 1000;
/** A server that did not answer is asked last for this long. */
const DEMOTION_MS = 30_000;

interface Server extends HostPort {
  demotedUntil: number;
}

export class Upstreams {
  private readonly servers: readonly Server[];
  private readonly staggerMs: number;

  constructor(private readonly context: Context) {
    const { upstream } = context.options;
    this.servers = upstream.map((text) => ({ ...parseHostPort(text), demotedUntil: -Infinity }));
    this.staggerMs = Math.min(STAGGER_MS, ASK_ALL_WITHIN_MS / (upstream.length - 1));
  }

  async ask(query: Query): Promise<MaybeReply> {
    const { context } = this;
    const scope = context.scope.child();
    const isDemoted = (server: Server): number => Number(context.now() < server.demotedUntil);
    const inOrder = [...this.servers].sort((a, b) => isDemoted(a) - isDemoted(b));
    const silentSince = new Map<Server, number>();

    const reply = await askStaggered(scope, inOrder, this.staggerMs, async (server) => {
      silentSince.set(server, context.now());
      const id = context.use('crypto').randomBytes(2);
      const received = await this.exchange(scope.child(), server, forUpstream(query, id));
      if (received) silentSince.delete(server);
      return received;
    }).finally(() => scope.close());

    for (const [server, since] of silentSince) {
      const now = context.now();
      if (now - since >= this.staggerMs) server.demotedUntil = now + DEMOTION_MS;
    }
    return reply && forClient(query, reply);
  }

  /** Asks by UDP, and by TCP if the reply is truncated. Closes `scope` when it is done. */
  private exchange(scope: Scope, server: HostPort, query: Query): Promise<MaybeReply> {
    const network = this.context.within(scope).use('network');
    const reply = new Promise<MaybeReply>((settle) => {
      const giveUp = (): void => settle(undefined);
      const askByTcp = async (): Promise<void> => {
        const pipe = await network.connectPipe({ host: server.host, port: server.port });
        const onData = unframer((reply) => settle(answers(reply, query) ? reply : undefined));
        pipe.start({ onData, onEnd: giveUp, onClose: giveUp, onDrain: () => {} });
        pipe.write(framed(query.bytes));
      };
      let hasSwitched = false;
      const switchToTcp = (): void => {
        if (!hasSwitched) askByTcp().catch(giveUp);
        hasSwitched = true;
      };
      scope.after(TIMEOUT_MS, giveUp);
      network
        .openUdp({
          host: ipFamily(server.host) === 4 ? '0.0.0.0' : '::',
          port: 0,
          offload: false,
          // The likely cause is a reply too large for a packet's buffer.
          onDrop: switchToTcp,
          onPackets(packets, { host, port }) {
            const matching = packets.find((packet) => answers(packet.view(), query))?.view();
            if (!matching || host !== server.host || port !== server.port) return;
            if (hasFlag(matching, Flag.Truncated)) switchToTcp();
            else settle(new Uint8Array(matching));
          },
        })
        .then((socket) => {
          const remote = socket.remote(server.host, server.port);
          const send = (): void => {
            if (!hasSwitched) remote.send([Packet.of(query.bytes)]);
          };
          send();
          scope.every(RETRANSMIT_MS, send);
        })
        .catch(giveUp);
    });
    return scope.within(reply).finally(() => scope.close());
  }
}
