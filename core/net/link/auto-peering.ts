/** Peers that are not in the config: those found by beacons, and the dynamic peers of plugins. */
import { NodeId } from '../identity/identity.ts';
import { FairScheduler } from '../secure/fair-scheduler.ts';
import type { Runtime } from '../runtime.ts';
import type { Scope } from '../../kernel/scope.ts';
import type { Packet } from '../../platform/packet.ts';
import { largestShare, sourceOfHost, type Source } from '../../util/fair-share.ts';
import { KeyedBuckets } from '../../util/token-bucket.ts';
import { LISTED, BEACON_GROUP } from './access.ts';
import type { Endpoint } from './communicator.ts';
import type { Links } from './links.ts';
import type { DynamicPeerOptions } from './peer.ts';
import { Beaconing, keyInBeacon } from './beacons.ts';

const MAX_UNVERIFIED = 64;
const UNVERIFIED_TIMEOUT_MS = 10_000;
const BEACONS_PER_SENDER = { perSecond: 5, burst: 20 };
/** Limits the dials that beacons trigger, since each costs a key agreement. */
const DIAL_RATE = { perSecond: 20, burst: 64 };

/** A plugin's handle on a peer that it added. */
export interface DynamicPeer {
  readonly isUp: boolean;
  /** The bytes sent and received, together. */
  readonly bytes: number;
  /** Dials these, in place of any earlier ones. */
  dial(addresses: readonly string[]): void;
  /** Also ends the link, unless something else authorises it. */
  end(): void;
}

export class AutoPeering {
  private readonly beacons: KeyedBuckets;
  private readonly dials: FairScheduler;

  constructor(
    private readonly runtime: Runtime,
    private readonly links: Links,
  ) {
    const { platform, scope } = runtime;
    this.beacons = new KeyedBuckets(platform, BEACONS_PER_SENDER);
    this.dials = new FairScheduler(platform, scope, DIAL_RATE);
  }

  /** Undefined if the node is a peer already, or there is no room. */
  invite(owner: Scope, options: DynamicPeerOptions): DynamicPeer | undefined {
    const { links } = this;
    const known = links.peers.get(options.id.address);
    if (known?.dialConfig || known?.link.isUp) return undefined;
    if (!links.hasRoomFor(options.id, [LISTED.group])) return undefined;
    if (options.isShortcut && links.shedsNewLinkTo(options.id)) return undefined;
    // Credentials that it presented earlier must not give a shortcut more rights.
    if (known) links.remove(known, 'it is being dialled anew');
    const peer = links.add(options.id);
    const scope = owner.child();
    const { link } = peer;
    // Deferred, so that the plugin may end the link without re-entering a change of its state.
    const onDown = (): void => void scope.after(0, () => options.onDown?.());
    const dial = (addresses: readonly string[]): void => {
      if (scope.closed) return;
      peer.dynamic = { ...options, addresses, onDown };
      links.review(peer, '');
    };
    dial([]);
    scope.defer(() => {
      peer.dynamic = undefined;
      links.review(peer, 'it is no longer wanted');
    });
    return {
      get isUp() {
        return link.isUp;
      },
      get bytes() {
        return link.traffic.sentBytes + link.traffic.receivedBytes;
      },
      dial,
      end: () => scope.close(),
    };
  }

  /** False unless the frame is a beacon that arrived in a beacon domain. */
  onBeacon(frame: Packet, from: Endpoint): boolean {
    const domain = from.beaconDomain;
    const key = keyInBeacon(frame);
    if (!key || !(domain instanceof Beaconing)) return false;
    const isAccepted = domain.answersBeacons && this.beacons.take(from.name);
    const id = isAccepted ? NodeId.fromKey(this.runtime.platform.crypto, key) : undefined;
    if (id) this.answer(id, domain, from);
    return true;
  }

  private answer(id: NodeId, domain: Beaconing, from: Endpoint): void {
    const link = this.links.to(id.address);
    if (link) return link.dial(from);
    const source = [BEACON_GROUP, ...sourceOfHost(from.origin)];
    if (!this.isWanted(id, domain, source)) return;
    this.dials.submit([...source, from.name], () => {
      // Check again, because the dial may have been queued.
      if (this.isWanted(id, domain, source)) this.dial(id, domain, from, source);
    });
  }

  private isWanted(id: NodeId, domain: Beaconing, source: Source): boolean {
    const known = this.links.peers.get(id.address);
    if (domain.scope.closed || known?.dynamic || known?.link.isUp) return false;
    const isAuthorised = known?.config !== undefined || domain.admitsUnlisted;
    return isAuthorised && this.links.hasRoomFor(id, source) && !this.links.shedsNewLinkTo(id);
  }

  /** Evicts the oldest unverified peer of the sender that has most. */
  private makeRoomForUnverified(): void {
    const unverified = [...this.links.peers.values()].filter(({ isUnverified }) => isUnverified);
    if (unverified.length < MAX_UNVERIFIED) return;
    const [oldest] = largestShare(unverified, ({ source }) => source);
    this.links.remove(oldest, 'it did not answer');
  }

  private dial(id: NodeId, domain: Beaconing, from: Endpoint, source: Source): void {
    const { links } = this;
    const known = links.peers.get(id.address);
    if (!known) this.makeRoomForUnverified();
    const peer = known ?? links.add(id, source);
    if (peer.domain !== domain && !peer.config) {
      // Older keys would bring the link up with no proof of this domain's password.
      peer.link.keyring.clear();
      peer.hasBeenUp = false;
    }
    peer.domain = domain;
    links.review(peer, '');
    if (peer.isUnverified) peer.expiry.set(UNVERIFIED_TIMEOUT_MS);
    peer.link.dial(from);
  }
}
