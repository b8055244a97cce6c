export class Counter {
  value = 0;

  add(amount = 1): void {
    this.value += amount;
  }
}

/** Named totals since the start. Names come from the code, never from input, so they are bounded. */
export class Counters {
  private readonly byName = new Map<string, Counter>();

  get(name: string): Counter {
    let counter = this.byName.get(name);
    if (!counter) {
      counter = new Counter();
      this.byName.set(name, counter);
    }
    return counter;
  }

  snapshot(): Record<string, number> {
    const names = [...this.byName.keys()].sort();
    return Object.fromEntries(names.map((name) => [name, this.get(name).value]));
  }
}
