/** Whose link ends when the table is full, so that one password or one host cannot fill it. */
import { largestShare, type Source } from '../../util/fair-share.ts';
import type { Peer } from './peer.ts';

/**
 * A peer from the largest share, if a newcomer from `source` would not be in that share itself.
 * Peers that this node's owner or a plugin asked for always stay.
 */
export function peerToDisplace(peers: Iterable<Peer>, source: Source): Peer | undefined {
  const callers = [...peers].filter(({ terms }) => !terms);
  const newcomer = { source, link: undefined };
  const share = largestShare<Peer | typeof newcomer>([...callers, newcomer], (one) => one.source);
  if (share.includes(newcomer)) return undefined;
  const candidates = share.filter((one): one is Peer => one !== newcomer);
  return candidates.find(({ link }) => !link.isUp) ?? candidates.at(-1);
}
