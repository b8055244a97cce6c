/** Peers that are not in the config file: those heard by a beacon, and those that a plugin asks for. */
import { NodeId } from '../identity/identity.ts';
import { FairScheduler } from '../../kernel/fair-scheduler.ts';
import type { Runtime } from '../runtime.ts';
import type { Scope } from '../../kernel/scope.ts';
import type { Packet } from '../../platform/packet.ts';
import { largestShare, sourceOfHost, type Source } from '../../util/fair-share.ts';
import { KeyedBuckets } from '../../util/token-bucket.ts';
import { LISTED, SITE_GROUND } from './access.ts';
import type { Endpoint } from './communicator.ts';
import type { Links } from './links.ts';
import type { GuestTerms } from './peer.ts';
import { BeaconSite, keyInBeacon } from './site.ts';

const MAX_STRANGERS = 64;
const FORGET_STRANGER_MS = 10_000;
const BEACONS_PER_SENDER = { perSecond: 5, burst: 20 };
/** Each costs a key agreement. */
const CALLS = { perSecond: 20, burst: 64 };

/** A plugin's hold on a peer that it asked for. */
export interface Guest {
  readonly isUp: boolean;
  /** Both ways together. */
  readonly bytes: number;
  /** Dials these, in place of any earlier ones. */
  dial(addresses: readonly string[]): void;
  /** Ends the link too, unless there is another ground for it. */
  end(): void;
}

export class Newcomers {
  private readonly beacons: KeyedBuckets;
  private readonly calls: FairScheduler;

  constructor(
    private readonly runtime: Runtime,
    private readonly links: Links,
  ) {
    const { platform, scope } = runtime;
    this.beacons = new KeyedBuckets(platform, BEACONS_PER_SENDER);
    this.calls = new FairScheduler(platform, scope, CALLS);
  }

  /** Undefined if the node is a peer already, or the table is full. */
  invite(owner: Scope, terms: GuestTerms): Guest | undefined {
    const { links } = this;
    const known = links.peers.get(terms.id.address);
    if (known?.terms || known?.link.isUp) return undefined;
    if (!links.hasRoomFor(terms.id, [LISTED.ground])) return undefined;
    // Whatever it claimed before must not lend a shortcut more rights.
    if (known) links.remove(known, 'it is being dialled anew');
    const peer = links.add(terms.id);
    const scope = owner.child();
    const { link } = peer;
    // Later, so that the plugin may end the link without meeting it half-way through a change.
    const onDown = (): void => void scope.after(0, () => terms.onDown?.());
    const dial = (addresses: readonly string[]): void => {
      if (scope.closed) return;
      peer.guest = { ...terms, addresses, onDown };
      links.review(peer, '');
    };
    dial([]);
    scope.defer(() => {
      peer.guest = undefined;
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

  /** False for a frame that is no beacon of a site. */
  onBeacon(frame: Packet, from: Endpoint): boolean {
    const { site } = from;
    const key = keyInBeacon(frame);
    if (!key || !(site instanceof BeaconSite)) return false;
    const isHeard = site.answersBeacons && this.beacons.take(from.name);
    const id = isHeard ? NodeId.fromKey(this.runtime.platform.crypto, key) : undefined;
    if (id) this.answer(id, site, from);
    return true;
  }

  private answer(id: NodeId, site: BeaconSite, from: Endpoint): void {
    const link = this.links.to(id.address);
    if (link) return link.call(from);
    const source = [SITE_GROUND, ...sourceOfHost(from.origin)];
    if (!this.isWanted(id, site, source)) return;
    this.calls.submit([...source, from.name], () => {
      // Much may have changed while the call waited for its turn.
      if (this.isWanted(id, site, source)) this.call(id, site, from, source);
    });
  }

  private isWanted(id: NodeId, site: BeaconSite, source: Source): boolean {
    const known = this.links.peers.get(id.address);
    if (site.scope.closed || known?.guest || known?.link.isUp) return false;
    const hasGround = known?.config !== undefined || site.admitsStrangers;
    return hasGround && this.links.hasRoomFor(id, source);
  }

  /** The sender with most strangers gives up its oldest. */
  private makeRoomForStranger(): void {
    const strangers = [...this.links.peers.values()].filter(({ isStranger }) => isStranger);
    if (strangers.length < MAX_STRANGERS) return;
    const [oldest] = largestShare(strangers, ({ source }) => source);
    this.links.remove(oldest, 'it did not answer');
  }

  private call(id: NodeId, site: BeaconSite, from: Endpoint, source: Source): void {
    const { links } = this;
    const known = links.peers.get(id.address);
    if (!known) this.makeRoomForStranger();
    const peer = known ?? links.add(id, source);
    if (peer.site !== site && !peer.config) {
      // Keys from before would bring the link up without a word of this site's password.
      peer.link.keyring.clear();
      peer.hasBeenUp = false;
    }
    peer.site = site;
    links.review(peer, '');
    if (peer.isStranger) peer.expiry.set(FORGET_STRANGER_MS);
    peer.link.call(from);
  }
}
