/** The contract between the packet path and whichever plugin finds routes. */
import type { NodeId } from '../identity/identity.ts';
import type { Contact } from './contact.ts';

export interface Hop {
  /** The egress port at the previous node. */
  readonly port: number;
  readonly node: NodeId;
  readonly cost: number;
}

/** Hops from this node, ending at the destination. Keep one object for as long as it is in use. */
export type Route = readonly Hop[];

export interface Router {
  /**
   * The route to use now. Called for every batch, so it must be quick. Without one, the router
   * should start looking: packets wait a little, and it is asked again.
   */
  route(address: string): Route | undefined;
  /** A relay reported that the last of `ports`, followed from this node, leads nowhere. */
  onBrokenHop(ports: readonly number[]): void;
  /** Packets sent along this route do not arrive, and no relay has reported a broken hop. */
  onDeadRoute(route: Route): void;
  /** The relays that it has routes to without a lookup. The default is the neighbours. */
  nearby?(): NodeId[] | undefined;
  /** What helps another node's router to reach this one, in at most MAX_HINT_BYTES. */
  ownHint?(): Uint8Array | undefined;
  /** Ports that probably lead to a contact. */
  followHint?(contact: Contact): number[] | undefined;
}

/** The router's interface to the mesh. */
export interface RouterPort {
  /** Says that packets which wait for a route, to this address or to any, may now have one. */
  wake(address?: string): void;
  /** A leaf forwards nothing, and asks its neighbours to probe its links seldom. */
  setLeaf(isLeaf: boolean): void;
}

export function portsOf(route: Route): number[] {
  return route.map((hop) => hop.port);
}

export function endOf(route: Route): NodeId {
  return route[route.length - 1].node;
}
