/** Asks ordinary DNS servers, each time from a new port and with a new id. */
import { Packet, ipFamily, parseHostPort, type HostPort, type Scope } from '../../core/index.ts';
import type { Context } from './manifest.ts';
import { answers, framed, isTruncated, unframer, withId, type Query } from './message.ts';

const ANSWER_WITHIN_MS = 2000;

/** Resolves with undefined if nobody answered. */
export type Forwarder = (query: Query) => Promise<Uint8Array | undefined>;

type Settle = (reply: Uint8Array | undefined) => void;

export function upstream(context: Context): Forwarder {
  return async (original) => {
    const bytes = withId(original.bytes, context.use('crypto').randomBytes(2));
    for (const server of context.options.upstream.map(parseHostPort)) {
      const reply = await exchange(context, server, { ...original, bytes });
      if (reply) return withId(reply, original.bytes);
    }
    return undefined;
  };
}

function exchange(
  context: Context,
  server: HostPort,
  query: Query,
): Promise<Uint8Array | undefined> {
  const scope = context.scope.child();
  const reply = new Promise<Uint8Array | undefined>((settle) => {
    const giveUp = (): void => settle(undefined);
    let hasSwitched = false;
    const switchToTcp = (): void => {
      if (!hasSwitched) askByTcp(context, scope, server, query, settle).catch(giveUp);
      hasSwitched = true;
    };
    scope.after(ANSWER_WITHIN_MS, giveUp);
    context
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
          if (isTruncated(genuine)) switchToTcp();
          else settle(new Uint8Array(genuine));
        },
      })
      .then((socket) => {
        scope.defer(() => socket.close());
        socket.remote(server.host, server.port).send([Packet.of(query.bytes)]);
      })
      .catch(giveUp);
  });
  return scope.within(reply).finally(() => scope.close());
}

async function askByTcp(
  context: Context,
  scope: Scope,
  server: HostPort,
  query: Query,
  settle: Settle,
): Promise<void> {
  const pipe = await context.use('network').connectPipe(server);
  const giveUp = (): void => settle(undefined);
  scope.defer(() => pipe.close());
  pipe.start({
    onData: unframer((reply) => settle(answers(reply, query) ? reply : undefined)),
    onEnd: giveUp,
    onClose: giveUp,
    onDrain: () => {},
  });
  pipe.write(framed(query.bytes));
}
