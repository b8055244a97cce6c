/**
 * Members stand in a ring by their addresses. Each links to the next two that answer, and to one
 * across the ring, so the fleet hangs together whoever dies.
 */
import { Alarm, type Guest } from '../../core/index.ts';
import type { Context } from './manifest.ts';
import type { FleetRecord } from './record.ts';
import type { Roster } from './roster.ts';

const PATIENCE_MS = 5000;
const RETRY_MS = 60_000;
const REVIEW_MS = { soon: 250, trying: 1000, content: 15_000 };

interface Trial {
  readonly record: FleetRecord;
  readonly guest: Guest;
  upAt: number;
}

export class Linker {
  private readonly trials = new Map<string, Trial>();
  private readonly failedAt = new Map<string, number>();
  private readonly alarm: Alarm;

  constructor(
    private readonly context: Context,
    private readonly roster: Roster,
  ) {
    const links = context.use('links');
    const reviewDoor = links.keepDoor(({ address }) => {
      const record = roster.about(address);
      return record && (record.isRevoked ? 'refuse' : 'admit');
    });
    this.alarm = new Alarm(context.scope, () => this.review());
    roster.changed.on(context.scope, ({ isRevoked }) => {
      if (isRevoked) reviewDoor();
      this.alarm.set(REVIEW_MS.soon);
    });
    links.on('down', () => this.alarm.set(REVIEW_MS.soon));
    this.alarm.set(0);
  }

  private review(): void {
    const { context, trials } = this;
    const now = context.now();
    const up = new Set(
      context
        .use('links')
        .neighbours()
        .map(({ id }) => id.address),
    );
    for (const [address, trial] of trials) {
      if (up.has(address)) trial.upAt = now;
      else if (now - trial.upAt > PATIENCE_MS) this.failedAt.set(address, now);
    }
    // A node that is cut off has nothing to lose by trying all again.
    if (up.size === 0 && this.choose(up).size === 0) this.failedAt.clear();

    const wanted = this.choose(up);
    for (const [address, { record, guest, upAt }] of trials) {
      if (wanted.has(record) && now - upAt <= PATIENCE_MS) continue;
      guest.end();
      trials.delete(address);
    }
    for (const record of wanted) {
      const guest = trials.has(record.node.address)
        ? undefined
        : context.use('links').invite({ id: record.node });
      guest?.dial(record.addresses);
      if (guest) trials.set(record.node.address, { record, guest, upAt: now });
    }
    const isTrying = [...trials.keys()].some((address) => !up.has(address));
    this.alarm.set(isTrying ? REVIEW_MS.trying : REVIEW_MS.content);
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
      const standing = onward.find((one) => isUp(one) && this.trials.has(one.node.address));
      if (best) wanted.add(best);
      if (best && !isUp(best) && standing) wanted.add(standing);
    }
    return wanted;
  }
}
