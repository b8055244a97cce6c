/** Runs timers and descriptors' callbacks, with the promise jobs after each, as Node's loop does. */
import { native } from './native.ts';
import { ERRNO, checked } from './system-error.ts';
import { TimerHeap, type Due } from './timer-heap.ts';

/** epoll's bits. An error or a hang-up sets both. */
export const Ready = { Read: 1, Write: 4 } as const;

const MAX_DELAY_MS = 2 ** 31 - 1;
/** When many timers are due on a slow CPU, reading gets a turn so often, and probes an answer. */
const TIMERS_SLICE_MS = 50;
const readyRows = new Int32Array(2 * 64);

const timers = new TimerHeap<Timer>();
const watches = new Map<number, Watch>();
/** epoll refuses plain files, which are always ready. */
const fileWatches = new Set<Watch>();
const unhandledRejections = new Map<object, unknown>();
/** The timers and watches that keep the process from ending. */
let holds = 0;
let lastSequence = 0;

abstract class Handle {
  private isActive = false;
  private isReferenced = true;

  /** Lets the process end while this still waits. */
  unref(): this {
    if (this.isActive && this.isReferenced) holds--;
    this.isReferenced = false;
    return this;
  }

  protected setActive(isActive: boolean): void {
    if (this.isReferenced && isActive !== this.isActive) holds += isActive ? 1 : -1;
    this.isActive = isActive;
  }
}

export class Timer extends Handle implements Due {
  readonly at: number;
  readonly sequence = ++lastSequence;
  index = -1;

  constructor(
    readonly callback: () => void,
    delayMs: number,
  ) {
    super();
    this.at = performance.now() + delayMs;
    timers.add(this);
    this.setActive(true);
  }

  cancel(): void {
    if (this.index >= 0) timers.remove(this);
    this.setActive(false);
  }
}

export class Watch extends Handle {
  events = 0;

  constructor(
    private readonly fd: number,
    readonly onReady: (events: number) => void,
  ) {
    super();
  }

  /** 0 stops the watch, which must happen before the descriptor is closed. */
  set(events: number): void {
    if (events === this.events) return;
    if (!fileWatches.has(this)) {
      const result = native.pollSet(this.fd, this.events !== 0, events);
      if (result === -ERRNO.EPERM) fileWatches.add(this);
      else if (events !== 0) checked(result, 'epoll_ctl');
    }
    if (events === 0) {
      fileWatches.delete(this);
      watches.delete(this.fd);
    } else {
      watches.set(this.fd, this);
    }
    this.events = events;
    this.setActive(events !== 0);
  }
}

export function noteRejection(promise: object, reason: unknown, isHandled: boolean): void {
  if (isHandled) unhandledRejections.delete(promise);
  else unhandledRejections.set(promise, reason);
}

/** Returns when nothing is left to wait for. Throws what nobody caught. */
export function runEventLoop(): void {
  runJobs();
  while (holds > 0) {
    // Reading comes first: after a stall, a timer must not miss an answer that is waiting.
    runWatches();
    runTimers();
  }
}

function runJobs(): void {
  native.runJobs();
  if (unhandledRejections.size > 0) throw [...unhandledRejections.values()][0];
}

function runWatches(): void {
  const count = native.pollWait(readyRows, fileWatches.size > 0 ? 0 : msUntilFirstTimer());
  if (count !== -ERRNO.EINTR) checked(count, 'epoll_wait');
  // A callback may close a descriptor, and give its number to a watch that is not ready.
  const ready: [Watch | undefined, number][] = [];
  for (let row = 0; row < count; row++) {
    ready.push([watches.get(readyRows[2 * row]), readyRows[2 * row + 1]]);
  }
  fileWatches.forEach((watch) => ready.push([watch, watch.events]));
  for (const [watch, events] of ready) {
    if (!watch || (events & watch.events) === 0) continue;
    watch.onReady(events & watch.events);
    runJobs();
  }
}

function msUntilFirstTimer(): number {
  const { first } = timers;
  if (!first) return -1;
  return Math.min(MAX_DELAY_MS, Math.max(0, Math.ceil(first.at - performance.now())));
}

/** A timer that is set meanwhile waits for the next turn, so that timers cannot starve reading. */
function runTimers(): void {
  const now = performance.now();
  for (let timer = timers.first; timer && timer.at < now; timer = timers.first) {
    timer.cancel();
    timer.callback();
    runJobs();
    if (performance.now() - now > TIMERS_SLICE_MS) return;
  }
}
