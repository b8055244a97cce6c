/** See docs/names.md. */
import { definePlugin, formatAddress, formatIp } from '../../core/index.ts';
import { DnsExits, serveAsExit } from './exits.ts';
import { manifest, resolveCommand, type Context } from './manifest.ts';
import { Resolver } from './resolver.ts';
import { Server } from './server.ts';
import { startTranslator } from './translator.ts';
import { upstream, type Forwarder } from './upstream.ts';
import { Zones, isNode } from './zones.ts';

export const dns = definePlugin(manifest, async (context) => {
  const { options } = context;
  const zones = new Zones(context);
  offerNames(context, zones);

  const direct = upstream(context);
  const exits = options.trust.length > 0 ? new DnsExits(context) : undefined;
  let forward: Forwarder | undefined = options.upstream.length > 0 ? direct : undefined;
  if (exits) forward = (query) => exits.ask(query);
  if (options.exit_allow.length > 0) serveAsExit(context, direct);

  const map = options.translate.length > 0 ? startTranslator(context) : undefined;
  const server = new Server(context, new Resolver(context, zones, forward, map));
  for (const address of options.listen) await server.listen(address);
  context.describe(
    () =>
      `.${options.suffix} at ${options.listen.join(', ')}${exits ? `; exits: ${exits.inUse.size}` : ''}`,
  );
});

function offerNames(context: Context, zones: Zones): void {
  const ending = `.${context.options.suffix}`;
  const bare = (name: string): string => name.toLowerCase().replace(/\.$/, '');
  const resolve = (name: string): ReturnType<Zones['resolve']> =>
    zones.resolve(bare(name).endsWith(ending) ? bare(name).slice(0, -ending.length) : bare(name));

  context.use('names').setDirectory({
    owns: (name) => bare(name).endsWith(ending) || zones.hasPet(bare(name)),
    async lookUp(name) {
      const addresses = await resolve(name);
      const node = addresses?.find(isNode);
      if (node) return formatAddress(node);
      throw new Error(
        addresses ? `"${name}" is not a node of the mesh` : `the name "${name}" was not found`,
      );
    },
  });
  context.handle(resolveCommand, async ({ name }) =>
    ((await resolve(name)) ?? []).map((address) => ({ address: formatIp(address) })),
  );
}
