export interface Due {
  readonly at: number;
  /** Timers that are due together run in this order. */
  readonly sequence: number;
  /** Its place in the heap, or -1. */
  index: number;
}

/** A binary heap that can remove any entry, since most timers are cancelled. */
export class TimerHeap<Timer extends Due> {
  private readonly timers: Timer[] = [];

  get first(): Timer | undefined {
    return this.timers[0];
  }

  add(timer: Timer): void {
    this.settle(timer, this.timers.push(timer) - 1);
  }

  remove(timer: Timer): void {
    const last = this.timers.pop()!;
    if (last !== timer) this.settle(last, timer.index);
    timer.index = -1;
  }

  /** Moves the timer up or down from a vacant place. */
  private settle(timer: Timer, vacant: number): void {
    const { timers } = this;
    while (vacant > 0 && isEarlier(timer, timers[(vacant - 1) >> 1])) {
      vacant = this.move((vacant - 1) >> 1, vacant);
    }
    for (let child = 2 * vacant + 1; child < timers.length; child = 2 * vacant + 1) {
      if (child + 1 < timers.length && isEarlier(timers[child + 1], timers[child])) child++;
      if (!isEarlier(timers[child], timer)) break;
      vacant = this.move(child, vacant);
    }
    timers[vacant] = timer;
    timer.index = vacant;
  }

  private move(from: number, to: number): number {
    (this.timers[to] = this.timers[from]).index = to;
    return from;
  }
}

function isEarlier(a: Due, b: Due): boolean {
  return a.at < b.at || (a.at === b.at && a.sequence < b.sequence);
}
