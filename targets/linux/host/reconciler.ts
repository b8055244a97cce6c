/** Holds the wanted state of the host as data, and puts right whatever differs from it. */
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
import { Ledger, keyOf } from './ledger.ts';
import { Nftables, type RunSync } from './nftables.ts';
import { RoutingSnapshot } from './routing.ts';

/** A change is mended at once, but a program that fights back cannot take the whole CPU. */
const ROUND_RATE = { perSecond: 5, burst: 10 };
const POLL_MS = 750;
/** Each try of a table runs a program, so one that keeps failing is tried less often. */
const TABLE_RETRY_MS = 5000;
/** One object that needs more repairs than this is being fought over. */
const REPAIR_RATE = { perSecond: 0.5, burst: 20 };
const CONTESTED_FOR_MS = 3000;

const clock = { now: (): number => process.uptime() * 1000 };

interface Wanted {
  readonly change: HostChange;
  readonly observer: ChangeObserver;
  readonly repairs: TokenBucket;
  /** Its entries in the ledger, each with the function that lets it go. */
  holds: Map<string, Cancel>;
  /** Whether the last check left it in place, so that any difference now is another's doing. */
  wasInPlace: boolean;
  checkedAt: number;
  contestedUntil: number;
  problem?: HostProblem;
}

export class HostReconciler {
  private readonly wanted = new Set<Wanted>();
  private readonly nftables: Nftables;
  private readonly rounds = new TokenBucket(clock, ROUND_RATE);
  private openedLedger?: Ledger;
  private nextRound?: NodeJS.Timeout;
  private nextPoll?: NodeJS.Timeout;

  constructor(
    private readonly storage: Storage,
    private readonly kernel: Rtnetlink,
    netfilter: Netlink,
    runSync: RunSync,
    /** Comes before each round, so that plugins can adapt what they want to the host. */
    private readonly beforeRound: () => void,
  ) {
    this.nftables = new Nftables(netfilter, runSync, () => this.checkSoon());
  }

  add(change: HostChange, observer: ChangeObserver): Cancel {
    const wanted: Wanted = {
      change,
      observer,
      repairs: new TokenBucket(clock, REPAIR_RATE),
      holds: new Map(),
      wasInPlace: false,
      checkedAt: 0,
      contestedUntil: 0,
    };
    this.wanted.add(wanted);
    this.check(wanted, new RoutingSnapshot(this.kernel));
    this.schedulePoll();
    return () => {
      if (!this.wanted.delete(wanted)) return;
      wanted.holds.forEach((release) => release());
      // An earlier change of the same name may be in force again.
      this.checkSoon();
      if (this.wanted.size === 0) this.nftables.close();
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
    this.ledger.settle();
  }

  /** Not before it is needed: by then no other daemon has this state, and root is given up. */
  private get ledger(): Ledger {
    return (this.openedLedger ??= new Ledger(this.storage, (step) =>
      undo(step, this.nftables, this.kernel),
    ));
  }

  /** With no settings and no problems, which is the default, the daemon is never woken. */
  private schedulePoll(): void {
    const needsPoll = ({ change, problem }: Wanted): boolean => isSetting(change) || !!problem;
    if (this.nextPoll || ![...this.wanted].some(needsPoll)) return;
    this.nextPoll = setTimeout(() => {
      this.nextPoll = undefined;
      this.checkAll(needsPoll);
    }, POLL_MS).unref();
  }

  private checkAll(isDue: (wanted: Wanted) => boolean): void {
    const routing = new RoutingSnapshot(this.kernel);
    const latest = new Map([...this.wanted].map((wanted) => [nameOf(wanted.change), wanted]));
    for (const kind of KINDS_IN_ORDER) {
      for (const wanted of latest.values()) {
        // An observer may have stopped its plugin in the course of this round.
        if (wanted.change.kind !== kind || !this.wanted.has(wanted)) continue;
        if (isDue(wanted) && !isWaitingToRetry(wanted)) this.check(wanted, routing);
      }
    }
    for (const wanted of this.wanted) {
      const inForce = latest.get(nameOf(wanted.change));
      if (inForce && inForce !== wanted) report(wanted, inForce.problem);
    }
    this.schedulePoll();
  }

  private check(wanted: Wanted, routing: RoutingSnapshot): void {
    const { change, wasInPlace } = wanted;
    const name = nameOf(change);
    wanted.checkedAt = clock.now();
    wanted.wasInPlace = false;
    let hasDiffered: boolean;
    try {
      hasDiffered = this.make(wanted, routing);
    } catch (error) {
      // The host may have been in the middle of a change, so a first failure earns another look.
      if (wasInPlace && change.kind !== 'table') return this.checkSoon();
      return report(wanted, { ...problemOf(error, name), isMissing: true });
    }
    wanted.wasInPlace = true;
    if (hasDiffered && wasInPlace) {
      if (wanted.repairs.take()) wanted.observer.onRepair(name);
      else wanted.contestedUntil = clock.now() + CONTESTED_FOR_MS;
    }
    report(wanted, this.doubtAbout(wanted));
  }

  private make(wanted: Wanted, routing: RoutingSnapshot): boolean {
    const { ledger, nftables } = this;
    const unused = new Map(wanted.holds);
    const hasDiffered = ensure(wanted.change, {
      nftables,
      routing,
      isRecorded: (step) => ledger.has(step),
      ownDevices: () =>
        [...this.wanted].flatMap(({ change }) => (change.kind === 'link' ? change.device : [])),
      hold(step) {
        const key = keyOf(step);
        if (!unused.delete(key)) wanted.holds.set(key, ledger.hold(step));
      },
    });
    // These are settings of interfaces that have gone.
    for (const [key, release] of unused) {
      wanted.holds.delete(key);
      release();
    }
    return hasDiffered;
  }

  private doubtAbout({ change, contestedUntil }: Wanted): HostProblem | undefined {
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

function isWaitingToRetry({ change, problem, checkedAt }: Wanted): boolean {
  const hasFailed = change.kind === 'table' && problem?.isMissing === true;
  return hasFailed && clock.now() - checkedAt < TABLE_RETRY_MS;
}

function report(wanted: Wanted, problem: HostProblem | undefined): void {
  if (problem?.detail === wanted.problem?.detail) return;
  wanted.problem = problem;
  wanted.observer.onProblem(problem);
}
