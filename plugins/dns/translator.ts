/** A device that hands each packet back in the other family. The kernel then masquerades it. */
import { FAMILIES, Prefix, type Subnet, type SystemChange } from '../../core/index.ts';
import { nft } from '../common/ip/nft.ts';
import { IP_DEVICE_MTU, openIpDevice } from '../common/ip/device.ts';
import { AddressMap, prefixesFor } from './address-map.ts';
import type { Context } from './manifest.ts';
import { GROWTH_BYTES, translate } from './translate.ts';

const LINK_LOCAL = Prefix.parse('fe80::/10');

export function startTranslator(context: Context): AddressMap {
  const { options, scope } = context;
  const { device: name, pool, prefix } = options;
  const map = new AddressMap(context, Prefix.parse(pool), Prefix.parse(prefix));
  const dropped = context.counter('dropped_untranslatable');
  const system = context.use('system');

  let filter = scope.child();
  let filterText = '';
  const updateFilter = (): void => {
    const table = ruleset(name, allowedSources(options.allow, system.subnets()));
    if (JSON.stringify(table) === filterText) return;
    const old = filter;
    [filter, filterText] = [scope.child(), JSON.stringify(table)];
    system.apply(filter, table);
    old.close();
  };
  updateFilter();
  system.onChange(scope, updateFilter);

  const device = openIpDevice(context, name, (run) => {
    const translated = run.flatMap((packet) => translate(packet, map) ?? []);
    dropped.add(run.length - translated.length);
    device.write(translated);
  });
  const via = { device: name };
  const mtu = IP_DEVICE_MTU - GROWTH_BYTES;
  system.apply(scope, { kind: 'route', to: pool, table: 'main', via: { ...via, mtu } });
  for (const to of prefixesFor(prefix)) {
    system.apply(scope, { kind: 'route', to, table: 'main', via });
  }
  for (const family of FAMILIES) system.apply(scope, { kind: 'forwarding', family });
  return map;
}

/** While the device is missing, what is sent to a stand-in must not take the default route. */
export function guardStandIns(context: Context): void {
  const { options, scope } = context;
  if (options.translate.length === 0) return;
  const networks = [options.pool, ...prefixesFor(options.prefix)];
  const setChanges = context.use('system').want(scope);
  setChanges(networks.map((to) => ({ kind: 'route', to, table: 'main', via: 'unreachable' })));
}

/** A host on an allowed LAN sends to a public stand-in from its public address, if it has one. */
function allowedSources(allow: readonly string[], subnets: readonly Subnet[]): Prefix[] {
  const allowed = allow.map(Prefix.parse);
  const ipv6 = subnets.filter(({ network }) => network.family === 6 && !LINK_LOCAL.covers(network));
  const lans = ipv6.filter(({ network }) => allowed.some((one) => one.covers(network)));
  const onLans = ipv6.filter(({ device }) => lans.some((lan) => lan.device === device));
  return [...allowed, ...onLans.map(({ network }) => network)];
}

function ruleset(device: string, allowed: readonly Prefix[]): SystemChange {
  const toDevice = `oifname "${device}"`;
  return nft.table(
    'dns',
    device,
    nft.chain('through_host', 'filter hook forward priority -1', [
      ...nft.clampMss(device),
      `${toDevice} ct state { established, related } accept`,
      ...nft.addresses('saddr', allowed).map((match) => `${toDevice} ${match} accept`),
      `${toDevice} drop`,
    ]),
    nft.chain('hide_stand_ins', 'nat hook postrouting priority 95', [
      `iifname "${device}" masquerade`,
    ]),
  );
}
