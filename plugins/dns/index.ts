/** See docs/names.md. */
import { definePlugin, formatAddress, formatIp } from '../../core/index.ts';
import type { AddressMap } from './address-map.ts';
import { DnsExits, serveAsExit } from './exits.ts';
import type { Forwarder } from './failover.ts';
import { Health } from './health.ts';
import { manifest, resolveCommand, type Context } from './manifest.ts';
import { Resolver } from './resolver.ts';
import { Server } from './server.ts';
import { guardStandIns, startTranslator } from './translator.ts';
import { Upstreams } from './upstream.ts';
import { Zones, isNode } from './zones.ts';

export const dns = definePlugin(manifest, start, guardStandIns);

async function start(context: Context): Promise<void> {
  const { options } = context;
  const zones = new Zones(context);
  offerNames(context, zones);

  const isExit = options.exit_allow.length > 0;
  const exits = options.trust.length > 0 ? new DnsExits(context) : undefined;
  const usesUpstream = options.upstream.length > 0 && (isExit || !exits);
  const direct = usesUpstream ? viaUpstream(context) : undefined;
  if (isExit && direct) serveAsExit(context, direct);
  // With "trust", no query of this node's goes to "upstream", whatever becomes of the exits.
  const forward = exits ? viaExits(context, exits) : direct;
  if (isExit || exits) requireRegex(context);

  const map = options.translate.length > 0 ? startTranslating(context) : undefined;
  const server = new Server(context, new Resolver(context, zones, forward, map));
  await server.start();
  context.reportProblems(() =>
    [...server.unbound.values()].map((detail) => ({ detail, remedy: 'check dns.listen' })),
  );
  context.describe(
    () =>
      `.${options.suffix} at ${options.listen.join(', ')}${exits ? `; exits: ${exits.inUse.size}` : ''}`,
  );
}

function viaUpstream(context: Context): Forwarder {
  const upstreams = new Upstreams(context);
  const health = new Health(context.scope, (query) => upstreams.ask(query));
  context.reportProblems(() => {
    if (!health.failure) return [];
    const servers = context.options.upstream.join(', ');
    const detail = `no upstream server works (${servers}): ${health.failure}`;
    return [{ detail, remedy: 'check dns.upstream, and that those servers serve this node' }];
  });
  return health.forward;
}

function viaExits(context: Context, exits: DnsExits): Forwarder {
  const health = new Health(context.scope, (query) => exits.ask(query));
  context.reportProblems(() => {
    if (!health.failure) return [];
    const cause = exits.inUse.size === 0 ? 'none was found that answers' : health.failure;
    const remedy =
      "check that a node in dns.trust is up, with this node's key in its exit_allow and a working upstream";
    return [{ detail: `no DNS exit works: ${cause}`, remedy }];
  });
  return health.forward;
}

function requireRegex(context: Context): void {
  const problem = {
    detail: 'DNS exits are announced and found by the plugin regex, which is off',
    remedy: 'run: weft config set regex.enabled 1',
  };
  context.reportProblems(() => (context.isEnabled('regex') ? [] : [problem]));
}

function startTranslating(context: Context): AddressMap {
  const map = startTranslator(context);
  const problem = {
    detail: 'a host got no stand-in, since too many are in use',
    remedy: 'widen dns.pool, or find the client that asks for so many',
  };
  context.reportProblems(() => (map.isExhausted ? [problem] : []));
  return map;
}

function offerNames(context: Context, zones: Zones): void {
  const ending = `.${context.options.suffix}`;
  const bare = (name: string): string => name.toLowerCase().replace(/\.$/, '');
  const relative = (name: string): string =>
    name.endsWith(ending) ? name.slice(0, -ending.length) : name;
  const resolve = (name: string): ReturnType<Zones['resolve']> =>
    zones.resolve(relative(bare(name)).split('.'));

  context.use('names').setDirectory({
    owns: (name) => bare(name).endsWith(ending) || zones.hasPetName(bare(name)),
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
