/** Decides which advertised networks to accept. In a conflict, the earlier section wins. */
import { Prefix, type Subnet } from '../../core/index.ts';
import type { Site } from './site.ts';

const RESERVED =
  '0.0.0.0/8 127.0.0.0/8 169.254.0.0/16 224.0.0.0/3 ::/64 fc00::/8 fe80::/10 ff00::/8';

interface LocalNetwork {
  readonly subnets: readonly Subnet[];
  /** The IP addresses that links lead to. */
  readonly peers: readonly Uint8Array[];
}

/** The address that this node takes for itself from an assigned prefix. */
export function firstAddress(network: Prefix): Uint8Array {
  const address = network.bytes.slice();
  if (!network.isHost) address[address.length - 1]++;
  return address;
}

export function selectAccepted(sites: readonly Site[], { subnets, peers }: LocalNetwork): void {
  const reserved = RESERVED.split(' ').map(Prefix.parse);
  const claimed = sites.flatMap(({ advertised }) => advertised.assign);
  const offered = sites.flatMap(({ advertised }) => advertised.offer);

  for (const site of sites) {
    const refusalReason = (network: Prefix, isAddress: boolean): string | undefined => {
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
        const reason = refusalReason(network, isAddress);
        if (reason) site.refused.push({ network: network.text, reason });
        return !reason;
      });
    site.accepted = {
      offer: take(site.received.offer, false),
      assign: take(site.received.assign, true),
    };
    // A default route leaves room for the networks of later sites.
    claimed.push(
      ...site.accepted.assign,
      ...site.accepted.offer.filter(({ length }) => length > 0),
    );
  }
}
