import { Prefix, type SystemChange } from '../../core/index.ts';
import { parsePorts } from '../common/ip/policy.ts';
import { nft } from '../common/ip/nft.ts';
import type { Context } from './manifest.ts';

type Rule = Context['sections']['rule'][number];

/** The rules' sources must be mesh addresses or "*". The tun plugin has dropped spoofed packets. */
export function ruleset(
  device: string,
  ownAddress: string,
  { ping, mark }: Context['options'],
  rules: readonly Rule[],
): SystemChange {
  const fromMesh = `iifname "${device}"`;
  // The daemon's own ICMP errors come in by the device, from this node's address.
  const fromElsewhere = `iifname != { "lo", "${device}" }`;
  const admit = `meta mark set meta mark | ${mark}`;
  const verdict = [
    `iifname != "${device}" accept`,
    'ct direction reply accept',
    'ct state related accept',
    `meta mark & ${mark} == ${mark} accept`,
    ...(ping ? ['icmpv6 type echo-request accept'] : []),
    'ct state invalid drop',
    nft.refuse,
  ];
  return nft.table(
    'firewall',
    device,
    // Rules match before DNAT, such as a port forward to a container.
    nft.chain('rules', 'filter hook prerouting priority -140', [
      // Other nodes trust this address, and this node trusts theirs, so no LAN host may use either.
      `${fromElsewhere} ip6 saddr ${ownAddress} drop`,
      `${fromElsewhere} ip6 saddr fc00::/8 ip6 daddr ${ownAddress} drop`,
      // Another program's mark must not pass for a rule's.
      `${fromMesh} meta mark set meta mark & ${~mark >>> 0}`,
      ...rules.flatMap(matchesOf).map((match) => `${fromMesh} ${match} ${admit}`),
    ]),
    nft.chain('to_host', 'filter hook input priority -1', verdict),
    nft.chain('through_host', 'filter hook forward priority -1', verdict),
  );
}

function matchesOf({ from, protocol, port }: Rule): string[] {
  const sources = from.includes('*') ? [''] : nft.addresses('saddr', from.map(Prefix.parse));
  const ports = port.length > 0 ? nft.ports(port.flatMap((text) => parsePorts(text, text))) : '';
  const byProtocol = {
    tcp: `meta l4proto tcp ${ports}`,
    udp: `meta l4proto udp ${ports}`,
    icmp: 'meta l4proto icmpv6',
    any: ports && `meta l4proto { tcp, udp } ${ports}`,
  };
  return sources.flatMap((source) => protocol.map((name) => `${source} ${byProtocol[name]}`));
}
