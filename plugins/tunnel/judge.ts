/** Decides what to take of the sites' proposals. The earlier section wins a conflict. */
import { Prefix, type Subnet } from '../../core/index.ts';
import type { Site } from './site.ts';

const RESERVED =
  '0.0.0.0/8 127.0.0.0/8 169.254.0.0/16 224.0.0.0/3 ::/64 fc00::/8 fe80::/10 ff00::/8';

export interface Surroundings {
  readonly subnets: readonly Subnet[];
  /** The IP addresses that links lead to. */
  readonly peers: readonly Uint8Array[];
}

/** The one that this node uses itself. */
export function firstAddress(network: Prefix): Uint8Array {
  const address = network.bytes.slice();
  if (!network.isHost) address[address.length - 1]++;
  return address;
}

export function judge(sites: readonly Site[], { subnets, peers }: Surroundings): void {
  const reserved = RESERVED.split(' ').map(Prefix.parse);
  const claimed = sites.flatMap(({ given }) => given.assign);
  const offered = sites.flatMap(({ given }) => given.offer);

  for (const site of sites) {
    const objectionTo = (network: Prefix, isAddress: boolean): string | undefined => {
      const used = isAddress ? new Prefix(firstAddress(network)) : network;
      // An assigned prefix may have been put on a LAN, with this node at its first address.
      const isOwn = (subnet: Subnet): boolean =>
        isAddress && network.covers(subnet.network) && used.has(subnet.address);
      const local = subnets.find((subnet) => subnet.network.covers(used) && !isOwn(subnet));
      if (!site.accept.some((one) => one.covers(network))) return 'no "accept" covers it';
      if (reserved.some((one) => one.covers(used))) return 'it is reserved';
      if (local) return `it lies in the subnet of ${local.device}`;
      if (claimed.some((one) => one.covers(network))) return 'it belongs to another site';
      if (isAddress && peers.some((peer) => network.has(peer))) {
        return 'a peer has an address in it';
      }
      if (!isAddress && offered.some(({ text }) => text === network.text)) {
        return 'this node offers it itself';
      }
      return undefined;
    };
    site.refused = [];
    const take = (networks: readonly Prefix[], isAddress: boolean): Prefix[] =>
      networks.filter((network) => {
        const reason = objectionTo(network, isAddress);
        if (reason) site.refused.push({ network: network.text, reason });
        return !reason;
      });
    site.taken = {
      offer: take(site.proposed.offer, false),
      assign: take(site.proposed.assign, true),
    };
    // A default route leaves room for the networks of later sites.
    claimed.push(...site.taken.assign, ...site.taken.offer.filter(({ length }) => length > 0));
  }
}
