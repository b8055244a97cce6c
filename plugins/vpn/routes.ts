/** The routes that lead traffic to the device, and the SNAT to this node's client addresses. */
import {
  FAMILIES,
  Prefix,
  familiesIn,
  formatIp,
  type Family,
  type Scope,
  type SystemChange,
} from '../../core/index.ts';
import { TrafficSteering } from '../common/ip/steering.ts';
import { nft } from '../common/ip/nft.ts';
import { clientAddress } from '../common/ip/exit-protocol.ts';
import type { Context } from './manifest.ts';

function ownAddress({ id }: Context, family: Family, index = 0): string {
  return formatIp(clientAddress(id.addressBytes, family, index));
}

export function prepareDevice(context: Context): void {
  const { device, route } = context.options;
  const system = context.use('system');
  system.apply(context.scope, ruleset(context));
  for (const family of familiesIn(route.map(Prefix.parse))) {
    system.apply(context.scope, { kind: 'address', device, address: ownAddress(context, family) });
  }
}

export function addDeviceRoutes(context: Context, scope: Scope): void {
  const { device, table, route } = context.options;
  for (const to of route) {
    const source = ownAddress(context, Prefix.parse(to).family);
    context.use('system').apply(scope, { kind: 'route', to, table, via: { device, source } });
  }
}

export function steer(context: Context, scope: Scope): TrafficSteering {
  const { options } = context;
  return new TrafficSteering(context.use('system'), scope, options, {
    families: familiesIn(options.route.map(Prefix.parse)),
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
    source.map(Prefix.parse).map((network) => {
      const [match] = nft.addresses('saddr', [network]);
      return `${match} ${translate(network.family, i + 1)}`;
    }),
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
