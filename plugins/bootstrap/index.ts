import { definePlugin, keepListening, parseHostPort, parsePublicKey } from '../../core/index.ts';
import { signList } from './list.ts';
import { manifest } from './manifest.ts';
import { Seeker } from './seeker.ts';
import type { Context } from './source.ts';

export const bootstrap = definePlugin(manifest, async (context) => {
  const serving = context.options.listen.length > 0 ? await serve(context) : undefined;
  const seeker = context.sections.peer_list.length > 0 ? new Seeker(context) : undefined;
  context.describe(() => {
    const parts = [serving?.() ?? [], seeker?.describe() ?? []].flat();
    return parts.join('; ') || 'it has neither `listen` nor a `peer_list`';
  });
});

async function serve(context: Context): Promise<() => string> {
  const entries = context.sections.public_peer.map(({ public_key, address, password }) => {
    if (address.length === 0) throw new Error(`the public_peer ${public_key} has no address`);
    return { key: parsePublicKey(public_key), addresses: [...address], password };
  });
  const list = signList(context.use('crypto'), entries);
  const places = await keepListening(context, context.options.listen, (address) =>
    context
      .use('network')
      .serveHttp(parseHostPort(address), { type: 'application/cbor', read: () => list }),
  );
  return () => `serves ${entries.length} peers at ${places()}`;
}
