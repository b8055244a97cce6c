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

const MAX_WATCHED = 1024;
/** A finding stands for this long. It spans the hour between a far node's calls on its keepers. */
const REMEMBER_MS = 75 * 60_000;

/** The fields of a handshake's payload that concern twins. */
interface Marks {
  readonly boot?: number;
  readonly twin?: boolean;
}

interface Watched {
  boot: number;
  /** When `boot` took the place of `bootBefore`. */
  since: number;
  bootBefore?: number;
  doubledAt: number;
  source: Source;
}

export class Twins {
  private readonly boot: number;
  /** By address, the least recently heard first. */
  private readonly watched = new Map<string, Watched>();
  private report?: { readonly text: string; readonly at: number };

  constructor(
    private readonly platform: Platform,
    private readonly log: Logger,
  ) {
    this.boot = readUint32(platform.randomBytes(4), 0);
  }

  /** What another node has lately said of this node's key. */
  get warning(): string | undefined {
    return this.report && this.isRecent(this.report.at) ? this.report.text : undefined;
  }

  termsFor({ address }: NodeId): Marks {
    const isDoubled = this.isRecent(this.watched.get(address)?.doubledAt ?? -Infinity);
    return { boot: this.boot, ...(isDoubled && { twin: true }) };
  }

  /** The peer has proved that it was running at `aliveAt` or later, however long its packets took. */
  onHandshake({ address }: NodeId, { boot, twin }: Marks, aliveAt: number, source: Source): void {
    if (twin) this.hearReport(address);
    if (boot === undefined) return;
    const now = this.platform.now();
    const known = this.watched.get(address) ?? { boot, since: now, doubledAt: -Infinity, source };
    known.source = source;
    this.watched.delete(address);
    this.watched.set(address, known);
    if (this.watched.size > MAX_WATCHED) {
      const [[stalest]] = largestShare([...this.watched], ([, watched]) => watched.source);
      this.watched.delete(stalest);
    }
    if (boot === known.boot || aliveAt < known.since) return;

    if (boot === known.bootBefore) {
      if (!this.isRecent(known.doubledAt)) this.log.warn(`two nodes have the key of ${address}`);
      known.doubledAt = now;
    }
    Object.assign(known, { boot, since: now, bootBefore: known.boot });
  }

  private hearReport(witness: string): void {
    const text =
      `${witness} says that another node has this node's key; ` +
      'on one of the two, move the key away and run `weft init`';
    if (!this.warning) this.log.warn(text);
    this.report = { text, at: this.platform.now() };
  }

  private isRecent(time: number): boolean {
    return this.platform.now() - time < REMEMBER_MS;
  }
}
