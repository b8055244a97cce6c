/** A device that hands each packet back in the other family. The kernel then masquerades it. */
import {
  FAMILIES,
  IP_DEVICE_MTU,
  Prefix,
  nft,
  openIpDevice,
  type SystemChange,
} from '../../core/index.ts';
import { AddressMap } from './address-map.ts';
import type { Context } from './manifest.ts';
import { GROWTH_BYTES, translate } from './translate.ts';

export function startTranslator(context: Context): AddressMap {
  const { options, scope } = context;
  const { device: name, pool, prefix } = options;
  const map = new AddressMap(context, Prefix.parse(pool), Prefix.parse(prefix));
  const dropped = context.counter('dropped_untranslatable');
  const apply = (change: SystemChange): void => context.use('system').apply(scope, change);

  apply(ruleset(options));
  const device = openIpDevice(context, name, (run) => {
    const translated = run.flatMap((packet) => translate(packet, map) ?? []);
    dropped.add(run.length - translated.length);
    device.write(translated);
  });
  apply({
    kind: 'route',
    to: pool,
    table: 'main',
    via: { device: name, mtu: IP_DEVICE_MTU - GROWTH_BYTES },
  });
  apply({ kind: 'route', to: prefix, table: 'main', via: { device: name } });
  for (const family of FAMILIES) apply({ kind: 'forwarding', family });
  return map;
}

function ruleset({ device, allow }: Context['options']): SystemChange {
  const toDevice = `oifname "${device}"`;
  return nft.table(
    'dns',
    device,
    nft.chain('through_host', 'filter hook forward priority -1', [
      ...nft.clampMss(device),
      `${toDevice} ct state { established, related } accept`,
      ...nft
        .addresses('saddr', allow.map(Prefix.parse))
        .map((match) => `${toDevice} ${match} accept`),
      `${toDevice} drop`,
    ]),
    nft.chain('hide_stand_ins', 'nat hook postrouting priority 95', [
      `iifname "${device}" masquerade`,
    ]),
  );
}
