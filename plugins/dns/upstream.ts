/** Asks ordinary DNS servers, each time from a new port and with a new id (RFC 5452). */
import { Packet, ipFamily, parseHostPort, type HostPort, type Scope } from '../../core/index.ts';
import { askInTurn } from './failover.ts';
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
/** A server that was silent is asked after the others for so long. */
const DEMOTION_MS = 30_000;

interface Server extends HostPort {
  demotedUntil: number;
}

type Settle = (reply: Uint8Array | undefined) => void;

export class Upstreams {
  private readonly servers: readonly Server[];
  private readonly staggerMs: number;

  constructor(private readonly context: Context) {
    const { upstream } = context.options;
    this.servers = upstream.map((text) => ({ ...parseHostPort(text), demotedUntil: -Infinity }));
    this.staggerMs = Math.min(STAGGER_MS, ASK_ALL_WITHIN_MS / (upstream.length - 1));
  }

  async ask(query: Query): Promise<Uint8Array | undefined> {
    const { context } = this;
    const scope = context.scope.child();
    const isDemoted = (server: Server): number => Number(context.now() < server.demotedUntil);
    const inOrder = [...this.servers].sort((a, b) => isDemoted(a) - isDemoted(b));
    const silentSince = new Map<Server, number>();

    const reply = await askInTurn(scope, inOrder, this.staggerMs, async (server) => {
      silentSince.set(server, context.now());
      const id = context.use('crypto').randomBytes(2);
      const received = await exchange(context, scope.child(), server, forUpstream(query, id));
      if (received) silentSince.delete(server);
      return received;
    }).finally(() => scope.close());

    for (const [server, since] of silentSince) {
      const now = context.now();
      if (now - since >= this.staggerMs) server.demotedUntil = now + DEMOTION_MS;
    }
    return reply && forClient(query, reply);
  }
}

/** Closes the scope when it is done. */
function exchange(
  context: Context,
  scope: Scope,
  server: HostPort,
  query: Query,
): Promise<Uint8Array | undefined> {
  const reply = new Promise<Uint8Array | undefined>((settle) => {
    const giveUp = (): void => settle(undefined);
    let hasSwitched = false;
    const switchToTcp = (): void => {
      if (!hasSwitched) askByTcp(context, scope, server, query, settle).catch(giveUp);
      hasSwitched = true;
    };
    scope.after(TIMEOUT_MS, giveUp);
    context
      .within(scope)
      .use('network')
      .openUdp({
        host: ipFamily(server.host) === 4 ? '0.0.0.0' : '::',
        port: 0,
        offload: false,
        // The likely cause is a reply too large for a packet's buffer.
        onDrop: switchToTcp,
        onPackets(packets, { host, port }) {
          const genuine = packets.find((packet) => answers(packet.view(), query))?.view();
          if (!genuine || host !== server.host || port !== server.port) return;
          if (hasFlag(genuine, Flag.Truncated)) switchToTcp();
          else settle(new Uint8Array(genuine));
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

async function askByTcp(
  context: Context,
  scope: Scope,
  { host, port }: HostPort,
  query: Query,
  settle: Settle,
): Promise<void> {
  const pipe = await context.within(scope).use('network').connectPipe({ host, port });
  const giveUp = (): void => settle(undefined);
  pipe.start({
    onData: unframer((reply) => settle(answers(reply, query) ? reply : undefined)),
    onEnd: giveUp,
    onClose: giveUp,
    onDrain: () => {},
  });
  pipe.write(framed(query.bytes));
}
