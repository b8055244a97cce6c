/**
 * Members form a ring, ordered by address. Each links to its next two reachable successors, and to
 * one a third of the way round, so that the fleet stays connected when members fail.
 */
import { Timer, type DynamicPeer } from '../../core/index.ts';
import type { Context } from './manifest.ts';
import type { FleetRecord } from './record.ts';
import type { Roster } from './roster.ts';

const CONNECT_TIMEOUT_MS = 5000;
const RETRY_MS = 60_000;
const REVIEW_MS = { soon: 250, connecting: 1000, stable: 15_000 };

interface Attempt {
  readonly record: FleetRecord;
  readonly peer: DynamicPeer;
  /** When the link was last seen up, or else when dialling began. */
  lastUpAt: number;
}

export class Linker {
  private readonly attempts = new Map<string, Attempt>();
  private readonly failedAt = new Map<string, number>();
  private readonly timer: Timer;

  constructor(
    private readonly context: Context,
    private readonly roster: Roster,
  ) {
    const links = context.use('links');
    const recheckAdmission = links.setAdmissionPolicy(({ address }) => {
      const record = roster.recordOf(address);
      return record && (record.isRevoked ? 'refuse' : 'admit');
    });
    this.timer = new Timer(context.scope, () => this.review());
    roster.changed.on(context.scope, ({ isRevoked }) => {
      if (isRevoked) recheckAdmission();
      this.timer.set(REVIEW_MS.soon);
    });
    links.on('down', () => this.timer.set(REVIEW_MS.soon));
    this.timer.set(0);
  }

  private review(): void {
    const { context, attempts } = this;
    const now = context.now();
    const links = context.use('links');
    const up = new Set(links.neighbours().map(({ id }) => id.address));
    for (const [address, attempt] of attempts) {
      if (up.has(address)) attempt.lastUpAt = now;
      else if (now - attempt.lastUpAt > CONNECT_TIMEOUT_MS) this.failedAt.set(address, now);
    }
    // A node that is cut off has nothing to lose by trying all again.
    if (up.size === 0 && this.choose(up).size === 0) this.failedAt.clear();

    const wanted = this.choose(up);
    for (const [address, { record, peer, lastUpAt }] of attempts) {
      if (wanted.has(record) && now - lastUpAt <= CONNECT_TIMEOUT_MS) continue;
      peer.end();
      attempts.delete(address);
    }
    for (const record of wanted) {
      if (attempts.has(record.node.address)) continue;
      const peer = links.invite({ id: record.node });
      peer?.dial(record.addresses);
      if (peer) attempts.set(record.node.address, { record, peer, lastUpAt: now });
    }
    const isConnecting = [...attempts.keys()].some((address) => !up.has(address));
    this.timer.set(isConnecting ? REVIEW_MS.connecting : REVIEW_MS.stable);
  }

  private choose(up: ReadonlySet<string>): Set<FleetRecord> {
    const own = this.context.id.address;
    const sorted = this.roster.members.sort((a, b) => (a.node.address < b.node.address ? -1 : 1));
    const ring = [
      ...sorted.filter(({ node }) => node.address > own),
      ...sorted.filter(({ node }) => node.address < own),
    ];
    const isUp = ({ node }: FleetRecord): boolean => up.has(node.address);
    const mayTry = ({ node, addresses }: FleetRecord): boolean =>
      addresses.length > 0 &&
      this.context.now() - (this.failedAt.get(node.address) ?? -Infinity) > RETRY_MS;

    const wanted = new Set<FleetRecord>();
    for (const start of [0, 1, Math.floor(ring.length / 3)]) {
      const onward = [...ring.slice(start), ...ring.slice(0, start)].filter(
        (one) => !wanted.has(one),
      );
      const best = onward.find((one) => isUp(one) || mayTry(one));
      // A link that works stays while a nearer member is tried.
      const fallback = onward.find((one) => isUp(one) && this.attempts.has(one.node.address));
      if (best) wanted.add(best);
      if (best && !isUp(best) && fallback) wanted.add(fallback);
    }
    return wanted;
  }
}
