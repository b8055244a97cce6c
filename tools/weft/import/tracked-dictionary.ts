import type { Dictionary, Value } from './cjdroute.ts';

/** A dictionary that knows what has been read of it, so that the rest can be listed. */
export class TrackedDictionary {
  private readonly unread: Dictionary;
  private readonly children: TrackedDictionary[] = [];

  constructor(
    entries: Dictionary,
    readonly path = '',
  ) {
    this.unread = new Map(entries);
  }

  /** Lists the paths of the unread entries, without their values, which might be secrets. */
  get unreadPaths(): string[] {
    const own = [...this.unread].filter(([, value]) => !isEmpty(value));
    return [
      ...own.map(([name]) => this.pathOf(name)),
      ...this.children.flatMap((child) => child.unreadPaths),
    ];
  }

  get names(): string[] {
    return [...this.unread.keys()];
  }

  /** Reads a string or a number as text. An empty string counts as missing. */
  text(name: string): string | undefined {
    const value = this.unread.get(name);
    if (typeof value === 'object') return undefined;
    this.unread.delete(name);
    return value?.toString() || undefined;
  }

  texts(name: string): string[] {
    return this.takeItems(name, (item) => typeof item === 'string');
  }

  /** Old files have one dictionary where later ones have a list. */
  branches(name: string): TrackedDictionary[] {
    const found = this.takeItems(name, (item) => item instanceof Map);
    const branches = found.map(
      (entries, i) =>
        new TrackedDictionary(entries, this.pathOf(name) + (found.length > 1 ? `[${i}]` : '')),
    );
    this.children.push(...branches);
    return branches;
  }

  branch(name: string): TrackedDictionary {
    return this.branches(name).at(0) ?? new TrackedDictionary(new Map(), this.pathOf(name));
  }

  private takeItems<Item extends Value>(name: string, fits: (item: Value) => item is Item): Item[] {
    const value = this.unread.get(name) ?? [];
    const items = Array.isArray(value) ? value : [value];
    const others = items.filter((item) => !fits(item));
    this.unread.set(name, others);
    return items.filter(fits);
  }

  private pathOf(name: string): string {
    return this.path === '' ? name : `${this.path}.${name}`;
  }
}

function isEmpty(value: Value): boolean {
  return (
    value === '' ||
    (Array.isArray(value) ? value.length === 0 : value instanceof Map && value.size === 0)
  );
}
