/** The kernel enforces the policy: it sees packets whole, past fragments and extension headers. */
import { FAMILIES, type Family, type SystemChange } from '../../core/index.ts';
import type { PolicyRule } from '../common/ip/policy.ts';
import { nft } from '../common/ip/nft.ts';
import { CLIENT_NETWORKS } from '../common/ip/exit-protocol.ts';
import { MAX_CLIENTS } from './clients.ts';
import type { Context } from './manifest.ts';
import { hasAllPorts, type Policy } from './policy.ts';

/** Masks that map all of a client's addresses in a family to one key. */
const BLOCK_MASK = { 4: '255.255.255.240', 6: '::ffff:fff0' };
const MIN_NEW_CONNECTIONS_PER_MINUTE = 600;

export function ruleset(
  { device, max_flows }: Context['options'],
  { enforced: policy, hostRules }: Policy,
): SystemChange {
  const fromClient = `iifname "${device}"`;
  const allow = (rules: readonly PolicyRule[]): string[] =>
    rules.flatMap(matchesOf).map((match) => `${match} goto count_flow`);
  const clientOf = (family: Family): string =>
    `${nft.keyword[family]} saddr & ${BLOCK_MASK[family]}`;
  const perMinute = Math.max(max_flows, MIN_NEW_CONNECTIONS_PER_MINUTE);
  const size = `size ${16 * MAX_CLIENTS};`;

  // Each limit is a condition for going on, so that a full set refuses.
  return nft.table(
    'exit',
    device,
    ...FAMILIES.flatMap((family) => [
      `set flows${family} { type ipv${family}_addr; flags dynamic; ${size} }`,
      `set openings${family} { type ipv${family}_addr; flags dynamic, timeout; timeout 1m; ${size} }`,
    ]),
    // "ct count" passes over closed TCP connections, which stay in conntrack for two minutes.
    nft.chain('pace_tcp', null, [
      'meta l4proto != tcp accept',
      ...FAMILIES.map((family) => {
        const limit = `limit rate ${perMinute}/minute burst ${perMinute} packets`;
        return `update @openings${family} { ${clientOf(family)} ${limit} } accept`;
      }),
      nft.refuse,
    ]),
    nft.chain('count_flow', null, [
      'ct state { established, related, untracked } accept',
      // What conntrack cannot follow would leave unmasqueraded.
      'ct state invalid drop',
      ...FAMILIES.map(
        (family) =>
          `add @flows${family} { ${clientOf(family)} ct count ${max_flows} } goto pace_tcp`,
      ),
      nft.refuse,
    ]),
    nft.chain('outward', null, [
      ...allow(policy.privateRules),
      ...nft.addresses('daddr', policy.closed).map((match) => `${match} ${nft.refuse}`),
      ...allow(policy.publicRules),
      nft.refuse,
    ]),
    nft.chain('to_exit', null, [...allow(hostRules), nft.refuse]),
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
  if (hasAllPorts(ports)) return [to];
  return [
    `${to} meta l4proto { tcp, udp } ${nft.ports(ports)}`,
    `${to} meta l4proto { icmp, icmpv6 }`,
  ];
}
