/** The kernel enforces the policy: it sees packets whole, past fragments and extension headers. */
import {
  CLIENT_NETWORKS,
  FAMILIES,
  MAX_PORT_NUMBER,
  nft,
  type ExitPolicy,
  type PolicyRule,
  type SystemChange,
} from '../../core/index.ts';
import { MAX_CLIENTS } from './clients.ts';
import type { Context } from './manifest.ts';

/** These leave the same for all of a client's addresses in a family. */
const BLOCK_MASK = { 4: '255.255.255.240', 6: '::ffff:fff0' };

export function ruleset(
  { device, max_flows }: Context['options'],
  policy: ExitPolicy,
): SystemChange {
  const fromClient = `iifname "${device}"`;
  const allow = (rules: readonly PolicyRule[]): string[] =>
    rules.flatMap(matchesOf).map((match) => `${match} goto count_flow`);
  const ownAddresses = [
    ...policy.naming,
    ...policy.general.filter(({ network }) => network.isHost),
  ];

  return nft.table(
    'exit',
    device,
    ...FAMILIES.map(
      (family) =>
        `set flows${family} { type ipv${family}_addr; flags dynamic; size ${16 * MAX_CLIENTS}; }`,
    ),
    nft.chain('count_flow', null, [
      ...FAMILIES.map((family) => {
        const client = `${nft.keyword[family]} saddr & ${BLOCK_MASK[family]}`;
        return `ct state new add @flows${family} { ${client} ct count over ${max_flows} } ${nft.refuse}`;
      }),
      // What conntrack cannot follow would leave unmasqueraded.
      'ct state invalid drop',
      'accept',
    ]),
    nft.chain('outward', null, [
      ...allow(policy.naming),
      ...nft.addresses('daddr', policy.closed).map((match) => `${match} ${nft.refuse}`),
      ...allow(policy.general),
      nft.refuse,
    ]),
    nft.chain('to_exit', null, [...allow(ownAddresses), nft.refuse]),
    nft.chain('to_host', 'filter hook input priority -1', [`${fromClient} goto to_exit`]),
    nft.chain('through_host', 'filter hook forward priority -1', [
      ...nft.clampMss(device),
      `${fromClient} goto outward`,
      `oifname "${device}" ct state != { established, related } drop`,
    ]),
    nft.chain(
      'hide_clients',
      'nat hook postrouting priority 100',
      FAMILIES.map(
        (family) =>
          `${fromClient} ${nft.keyword[family]} saddr ${CLIENT_NETWORKS[family]} masquerade`,
      ),
    ),
  );
}

/** Ping reaches every network that a rule names; other protocols need a rule with all ports. */
function matchesOf({ network, ports }: PolicyRule): string[] {
  const [to] = nft.addresses('daddr', [network]);
  if (ports.some(([first, last]) => first === 0 && last === MAX_PORT_NUMBER)) return [to];
  return [
    `${to} meta l4proto { tcp, udp } ${nft.ports(ports)}`,
    `${to} meta l4proto { icmp, icmpv6 }`,
  ];
}
