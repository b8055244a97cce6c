/** Drops steered traffic that is about to leave by another interface, whatever the routing rules say. */
import { Prefix, type SystemChange } from '../../../core/index.ts';
import { nft } from './nft.ts';

/** The mesh, and what never passes a router: DHCP's broadcasts, multicast, link-local addresses. */
const NEVER_STEERED = '224.0.0.0/4 255.255.255.255 fc00::/8 fe80::/10 ff00::/8';

interface LeakFilterPlan {
  readonly networks: readonly Prefix[];
  readonly bypass: readonly Prefix[];
  readonly override: readonly Prefix[];
  /** The hosts that links connect to by TCP. */
  readonly dialled: readonly Prefix[];
  /** Networks that the host's other routes may carry, unless they are in `override`. */
  readonly routedElsewhere: readonly Prefix[];
}

export function leakFilter(
  { device, mark }: { device: string; mark: number },
  { networks, bypass, override, dialled, routedElsewhere }: LeakFilterPlan,
): SystemChange {
  const neverSteered = NEVER_STEERED.split(' ').map(Prefix.parse);
  const to = (destinations: readonly Prefix[], verdict: string): string[] =>
    nft.addresses('daddr', destinations).map((match) => `${match} ${verdict}`);

  // As in the routing table, the longest prefix decides.
  const lengths = [...new Set([...networks, ...bypass].map(({ length }) => length))];
  const byLongestPrefix = lengths
    .sort((a, b) => b - a)
    .flatMap((longest) => {
      const isOfLength = ({ length }: Prefix): boolean => length === longest;
      return [
        ...to(bypass.filter(isOfLength), 'accept'),
        ...to(networks.filter(isOfLength), 'goto steered'),
      ];
    });
  const routed = routedElsewhere.filter((one) => !neverSteered.some((never) => never.covers(one)));

  return nft.table(
    'guard',
    device,
    nft.chain('steered', null, [
      ...to(neverSteered, 'accept'),
      'icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept',
      ...to(dialled, 'meta iif 0 accept'),
      ...to(override, 'counter drop'),
      ...to(routed, 'accept'),
      'counter drop',
    ]),
    // Only this hook knows the interface of a packet that its mark has rerouted.
    nft.chain('leaving', 'filter hook postrouting priority 0', [
      `oifname { "${device}", "lo" } accept`,
      `meta mark & ${mark} == ${mark} accept`,
      ...byLongestPrefix,
    ]),
  );
}
