/** Serves this node's list, under a serial number that rises with every change. */
import { equalBytes, parseHostPort } from '../../core/index.ts';
import { keepListening } from '../common/stream/listening.ts';
import { digestOf, isSignedBy, newestTopic, signList, signEdition, type Edition } from './list.ts';
import { entryOf, type Context } from './manifest.ts';
import type { SavedState } from './saved-state.ts';

/** Returns what to say in the status. */
export async function serve(context: Context, state: SavedState): Promise<() => string> {
  const crypto = context.use('crypto');
  const peers = context.sections.public_peer.map(entryOf);
  const digest = digestOf(crypto, peers);
  let serial = 0;
  let list: Uint8Array;

  /** Raises the serial if need be, so that a reader who holds `earlier` accepts the served list. */
  const supersede = (earlier: Edition | undefined): void => {
    const needed = earlier ? earlier.serial + Number(!equalBytes(earlier.digest, digest)) : 0;
    const next = Math.max(needed, context.options.serial);
    if (next <= serial) return;
    serial = next;
    const edition = signEdition(crypto, serial, digest);
    const { served } = state;
    if (served?.serial !== serial) state.update({ served: edition });
    list = signList(crypto, { peers, edition });
  };
  supersede(state.served);

  // A node that has lost its state learns from its readers how far it had counted.
  context.use('messages').serve(newestTopic, (edition) => {
    if (isSignedBy(crypto, context.id, edition)) supersede(edition);
    return null;
  });

  const describeListeners = await keepListening(context, context.options.listen, (address) =>
    context
      .use('network')
      .serveHttp(parseHostPort(address), { type: 'application/cbor', read: () => list }),
  );
  return () => `serves ${peers.length} peers at ${describeListeners()} (serial ${serial})`;
}
