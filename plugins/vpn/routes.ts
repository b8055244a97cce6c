/** What the kernel must do for the device: lead traffic to it, under this node's own addresses. */
import {
  FAMILIES,
  Prefix,
  formatIp,
  type Family,
  type Scope,
  type SystemChange,
} from '../../core/index.ts';
import { TrafficSteering } from '../common/ip/steering.ts';
import { nft } from '../common/ip/nft.ts';
import { clientAddress } from '../common/ip/exits.ts';
import type { Context } from './manifest.ts';

function familiesOf({ options }: Context): Family[] {
  return FAMILIES.filter((one) => options.route.some((text) => Prefix.parse(text).family === one));
}

function ownAddress({ id }: Context, family: Family, index = 0): string {
  return formatIp(clientAddress(id.addressBytes, family, index));
}

export function prepareDevice(context: Context): void {
  const { device } = context.options;
  const changes: SystemChange[] = [
    ruleset(context),
    ...familiesOf(context).map((family) => ({
      kind: 'address' as const,
      device,
      address: ownAddress(context, family),
    })),
  ];
  for (const change of changes) context.use('system').apply(context.scope, change);
}

export function leadTrafficIn(context: Context, scope: Scope): void {
  const { device, table, route } = context.options;
  for (const to of route) {
    const source = ownAddress(context, Prefix.parse(to).family);
    context.use('system').apply(scope, { kind: 'route', to, table, via: { device, source } });
  }
}

export function steer(context: Context, scope: Scope): TrafficSteering {
  const { options } = context;
  return new TrafficSteering(context.use('system'), scope, options, {
    families: familiesOf(context),
    networks: options.route.map(Prefix.parse),
    bypass: options.bypass.map(Prefix.parse),
    override: options.override.map(Prefix.parse),
    yieldsTo: 'as long',
    isGuarded: options.fallback === 'block',
  });
}

function ruleset(context: Context): SystemChange {
  const { device } = context.options;
  const translate = (family: Family, index: number): string =>
    `snat ${nft.keyword[family]} to ${ownAddress(context, family, index)}`;
  const ofClients = context.sections.client.flatMap(({ source }, i) =>
    source
      .map(Prefix.parse)
      .map(
        (network) => `${nft.addresses('saddr', [network])[0]} ${translate(network.family, i + 1)}`,
      ),
  );
  const ofOthers = FAMILIES.map((family) => `meta nfproto ipv${family} ${translate(family, 0)}`);
  const onlyAnswers = `iifname "${device}" ct state != { established, related } drop`;
  return nft.table(
    'vpn',
    device,
    nft.chain('to_host', 'filter hook input priority -1', [onlyAnswers]),
    nft.chain('through_host', 'filter hook forward priority -1', [
      onlyAnswers,
      ...nft.clampMss(device),
    ]),
    nft.chain(
      'sort_clients',
      'nat hook postrouting priority 90',
      [...ofClients, ...ofOthers].map((rule) => `oifname "${device}" ${rule}`),
    ),
  );
}
