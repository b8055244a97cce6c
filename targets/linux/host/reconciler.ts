/** Holds the desired state of the host as data, and repairs whatever drifts from it. */
import {
  TokenBucket,
  messageOf,
  type Cancel,
  type ChangeObserver,
  type HostProblem,
  type Storage,
} from '../../../core/index.ts';
import type { Rtnetlink } from '../netlink/rtnetlink.ts';
import type { Netlink } from '../netlink/socket.ts';
import { KINDS_IN_ORDER, ensure, isSetting, nameOf, undo, type HostChange } from './changes.ts';
import { problemOf } from './failure.ts';
import { UndoLog, keyOf } from './undo-log.ts';
import { Nftables, type RunSync } from './nftables.ts';
import { RoutingSnapshot } from './routing.ts';

/** A change is repaired at once, but a program that fights back cannot take the whole CPU. */
const ROUND_RATE = { perSecond: 5, burst: 10 };
const POLL_MS = 750;
/** Each try of a table runs a program, so one that keeps failing is tried less often. */
const TABLE_RETRY_MS = 5000;
/** One object that needs more repairs than this is being fought over. */
const REPAIR_RATE = { perSecond: 0.5, burst: 20 };
const CONTESTED_FOR_MS = 3000;

const clock = { now: (): number => process.uptime() * 1000 };

interface DesiredChange {
  readonly change: HostChange;
  readonly observer: ChangeObserver;
  readonly repairs: TokenBucket;
  /** Its entries in the undo log, each with the function that releases it. */
  holds: Map<string, Cancel>;
  /** Whether the last check left it in place, so that any difference now was made by another program. */
  wasInPlace: boolean;
  /** Paces the retries of a table that failed. */
  checkedAt: number;
  /** Until then, a problem is reported because `repairs` ran out. */
  contestedUntil: number;
  problem?: HostProblem;
}

export class HostReconciler {
  private readonly desired = new Set<DesiredChange>();
  private readonly nftables: Nftables;
  private readonly rounds = new TokenBucket(clock, ROUND_RATE);
  private openedUndoLog?: UndoLog;
  private nextRound?: NodeJS.Timeout;
  private nextPoll?: NodeJS.Timeout;

  constructor(
    private readonly storage: Storage,
    private readonly rtnetlink: Rtnetlink,
    netfilter: Netlink,
    runSync: RunSync,
    /** Runs before each round, so that plugins can adapt what they want to the host. */
    private readonly beforeRound: () => void,
  ) {
    this.nftables = new Nftables(netfilter, runSync, () => this.checkSoon());
  }

  add(change: HostChange, observer: ChangeObserver): Cancel {
    const desired: DesiredChange = {
      change,
      observer,
      repairs: new TokenBucket(clock, REPAIR_RATE),
      holds: new Map(),
      wasInPlace: false,
      checkedAt: 0,
      contestedUntil: 0,
    };
    this.desired.add(desired);
    this.check(desired, new RoutingSnapshot(this.rtnetlink));
    this.schedulePoll();
    return () => {
      if (!this.desired.delete(desired)) return;
      desired.holds.forEach((release) => release());
      // An earlier change of the same name may be in force again.
      this.checkSoon();
      if (this.desired.size === 0) this.nftables.close();
    };
  }

  checkSoon(): void {
    if (this.nextRound) return;
    const delayMs = this.rounds.take() ? 0 : 1000 / ROUND_RATE.perSecond;
    this.nextRound = setTimeout(() => {
      this.nextRound = undefined;
      this.beforeRound();
      this.checkAll(() => true);
    }, delayMs).unref();
  }

  settle(): void {
    this.undoLog.settle();
  }

  /** Opened on first use: by then no other daemon has this state, and root is given up. */
  private get undoLog(): UndoLog {
    return (this.openedUndoLog ??= new UndoLog(this.storage, (step) =>
      undo(step, this.nftables, this.rtnetlink),
    ));
  }

  /** With no settings and no problems, which is the default, the daemon is never woken. */
  private schedulePoll(): void {
    const needsPoll = ({ change, problem }: DesiredChange): boolean =>
      isSetting(change) || !!problem;
    if (this.nextPoll || ![...this.desired].some(needsPoll)) return;
    this.nextPoll = setTimeout(() => {
      this.nextPoll = undefined;
      this.checkAll(needsPoll);
    }, POLL_MS).unref();
  }

  private checkAll(isDue: (desired: DesiredChange) => boolean): void {
    const routing = new RoutingSnapshot(this.rtnetlink);
    const latest = new Map([...this.desired].map((desired) => [nameOf(desired.change), desired]));
    for (const kind of KINDS_IN_ORDER) {
      for (const desired of latest.values()) {
        // An observer may have stopped its plugin in the course of this round.
        if (desired.change.kind !== kind || !this.desired.has(desired)) continue;
        if (isDue(desired) && !isWaitingToRetry(desired)) this.check(desired, routing);
      }
    }
    for (const desired of this.desired) {
      const inForce = latest.get(nameOf(desired.change));
      if (inForce && inForce !== desired) report(desired, inForce.problem);
    }
    this.schedulePoll();
  }

  private check(desired: DesiredChange, routing: RoutingSnapshot): void {
    const { change, wasInPlace } = desired;
    const name = nameOf(change);
    desired.checkedAt = clock.now();
    desired.wasInPlace = false;
    let hasDiffered: boolean;
    try {
      hasDiffered = this.make(desired, routing);
    } catch (error) {
      // The host may have been in the middle of a change, so a first failure is checked again, not reported.
      if (wasInPlace && change.kind !== 'table') return this.checkSoon();
      return report(desired, { ...problemOf(error, name), isMissing: true });
    }
    desired.wasInPlace = true;
    if (hasDiffered && wasInPlace) {
      if (desired.repairs.take()) desired.observer.onRepair(name);
      else desired.contestedUntil = clock.now() + CONTESTED_FOR_MS;
    }
    report(desired, this.warningAbout(desired));
  }

  private make(desired: DesiredChange, routing: RoutingSnapshot): boolean {
    const { undoLog, nftables } = this;
    const unused = new Map(desired.holds);
    const hasDiffered = ensure(desired.change, {
      nftables,
      routing,
      isRecorded: (step) => undoLog.has(step),
      ownDevices: () =>
        [...this.desired].flatMap(({ change }) => (change.kind === 'link' ? change.device : [])),
      hold(step) {
        const key = keyOf(step);
        if (!unused.delete(key)) desired.holds.set(key, undoLog.hold(step));
      },
    });
    // The unused holds are for settings of interfaces that have gone.
    for (const [key, release] of unused) {
      desired.holds.delete(key);
      release();
    }
    return hasDiffered;
  }

  private warningAbout({ change, contestedUntil }: DesiredChange): HostProblem | undefined {
    const { watchError } = this.nftables;
    if (clock.now() < contestedUntil) {
      return {
        detail: `another program keeps undoing ${nameOf(change)}`,
        remedy: 'stop that program, or have it leave this alone',
        isMissing: false,
      };
    }
    if (change.kind !== 'table' || watchError === undefined) return undefined;
    return {
      detail: `a change to ${nameOf(change)} would go unnoticed: ${messageOf(watchError)}`,
      remedy: 'run Weft with its addon, and let it open netlink sockets',
      isMissing: false,
    };
  }
}

function isWaitingToRetry({ change, problem, checkedAt }: DesiredChange): boolean {
  const hasFailed = change.kind === 'table' && problem?.isMissing === true;
  return hasFailed && clock.now() - checkedAt < TABLE_RETRY_MS;
}

function report(desired: DesiredChange, problem: HostProblem | undefined): void {
  if (problem?.detail === desired.problem?.detail) return;
  desired.problem = problem;
  desired.observer.onProblem(problem);
}
