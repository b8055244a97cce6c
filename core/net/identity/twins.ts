/**
 * Notices one key on two machines, as a cloned image brings about. Each start of a node draws a
 * boot number for its handshakes. A node that restarts never has an earlier number again, so a
 * number that comes back is another machine's. Whoever sees that tells both, in the next handshakes.
 */
import type { NodeId } from './identity.ts';
import type { Logger } from '../../kernel/log.ts';
import type { Platform } from '../../platform/platform.ts';
import { readUint32 } from '../../util/bytes.ts';
import { largestShare, type Source } from '../../util/fair-share.ts';

export const TWIN_REMEDY = 'on one of the two, move the key away and run `weft init`';
const MAX_WATCHED = { usual: 1024, small: 256 };
/** How long a detection is kept. It spans the hour between a node's visits to locator holders. */
const REMEMBER_MS = 75 * 60_000;

/** The fields of a handshake's payload that concern twins. */
interface Marks {
  readonly boot?: number;
  readonly twin?: boolean;
}

interface Watched {
  boot: number;
  /** When `boot` replaced `previousBoot`. */
  since: number;
  previousBoot?: number;
  twinSeenAt: number;
  source: Source;
}

export class Twins {
  private readonly boot: number;
  /** By address, in the order of their last handshakes. */
  private readonly watched = new Map<string, Watched>();
  private report?: { readonly text: string; readonly at: number };

  constructor(
    private readonly platform: Platform,
    private readonly log: Logger,
  ) {
    this.boot = readUint32(platform.randomBytes(4), 0);
  }

  /** Set while another node has recently reported a twin of this node. */
  get warning(): string | undefined {
    return this.report && this.isRecent(this.report.at) ? this.report.text : undefined;
  }

  marksFor({ address }: NodeId): Marks {
    const hasTwin = this.isRecent(this.watched.get(address)?.twinSeenAt ?? -Infinity);
    return { boot: this.boot, ...(hasTwin && { twin: true }) };
  }

  /** The peer has proved that it was running at `aliveAt` or later, however long its packets took. */
  onHandshake({ address }: NodeId, { boot, twin }: Marks, aliveAt: number, source: Source): void {
    if (twin) this.onReport(address);
    if (boot === undefined) return;
    const now = this.platform.now();
    const known = this.watched.get(address) ?? { boot, since: now, twinSeenAt: -Infinity, source };
    known.source = source;
    this.watched.delete(address);
    this.watched.set(address, known);
    const capacity = this.platform.hasSmallTables ? MAX_WATCHED.small : MAX_WATCHED.usual;
    if (this.watched.size > capacity) {
      const [[stalest]] = largestShare([...this.watched], ([, watched]) => watched.source);
      this.watched.delete(stalest);
    }
    if (boot === known.boot || aliveAt < known.since) return;

    if (boot === known.previousBoot) {
      if (!this.isRecent(known.twinSeenAt)) this.log.warn(`two nodes have the key of ${address}`);
      known.twinSeenAt = now;
    }
    Object.assign(known, { boot, since: now, previousBoot: known.boot });
  }

  private onReport(reporter: string): void {
    const text = `${reporter} says that another node has this node's key; ${TWIN_REMEDY}`;
    if (!this.warning) this.log.warn(text);
    this.report = { text, at: this.platform.now() };
  }

  private isRecent(time: number): boolean {
    return this.platform.now() - time < REMEMBER_MS;
  }
}
