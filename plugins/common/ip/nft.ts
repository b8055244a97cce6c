/** Writes nftables' language. Nothing here takes a user's text, only values that were parsed. */
import { FAMILIES, textsOf, type Prefix, type SystemChange } from '../../../core/index.ts';
import type { PortRange } from './policy.ts';

export const nft = {
  keyword: { 4: 'ip', 6: 'ip6' },
  refuse: 'reject with icmpx admin-prohibited',

  /** Named after the plugin and its device, so that two daemons can share a machine. */
  table: (plugin: string, device: string, ...parts: string[]): SystemChange => ({
    kind: 'table',
    name: `weft_${plugin}_${device.replace(/\W/g, '_')}`,
    body: parts.join('\n'),
  }),

  /** `hook` is like "filter hook input priority 0". */
  chain: (name: string, hook: string | null, rules: readonly string[]): string =>
    [`chain ${name} {`, ...(hook ? [`type ${hook};`] : []), ...rules, '}'].join('\n'),

  /** One match for each family that has any of the networks. */
  addresses: (field: 'saddr' | 'daddr', networks: readonly Prefix[]): string[] =>
    FAMILIES.flatMap((family) => {
      const own = networks.filter((network) => network.family === family);
      // Sets refuse elements that overlap.
      const widest = own.filter(
        (network, i) =>
          !own.some((other, j) => other.covers(network) && (j < i || !network.covers(other))),
      );
      const texts = textsOf(widest).join(', ');
      return texts ? `${nft.keyword[family]} ${field} { ${texts} }` : [];
    }),

  ports(ranges: readonly PortRange[]): string {
    const merged: [number, number][] = [];
    for (const [first, last] of [...ranges].sort((a, b) => a[0] - b[0])) {
      const before = merged.at(-1);
      if (before && first <= before[1]) before[1] = Math.max(before[1], last);
      else merged.push([first, last]);
    }
    const texts = merged.map(([first, last]) => (first === last ? first : `${first}-${last}`));
    return `th dport { ${texts.join(', ')} }`;
  },

  /** Clamps TCP's MSS, because path MTU discovery fails where ICMP is filtered. */
  clampMss: (device: string): string[] =>
    ['iifname', 'oifname'].map(
      (side) =>
        `${side} "${device}" tcp flags & (syn | rst) == syn tcp option maxseg size set rt mtu`,
    ),
};
