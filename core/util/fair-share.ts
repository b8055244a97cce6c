/**
 * Hierarchical fair sharing between senders who can make up names. A source lists where something
 * came from, beginning with the part that is hardest to forge: a network, a host in it, a port; or
 * the hops of a path. Whatever one sender makes up lies in one branch, which gets one share.
 */
import ipaddr from 'ipaddr.js';

export type Source = readonly string[];

/** Groups by /24, or by /48 and /64: an IPv6 subscriber has a /48, and one host may have a /64. */
export function sourceOfHost(host: string): Source {
  if (!ipaddr.isValid(host)) return [host];
  const bytes = ipaddr.process(host).toByteArray();
  const prefixLengths = bytes.length === 4 ? [3] : [6, 8];
  return [...prefixLengths.map((length) => bytes.slice(0, length).join('.')), host];
}

/**
 * The items from which a full table should evict: those of the branch that holds most at every
 * level, or of all branches that tie for it. They keep their order.
 */
export function largestShare<T>(items: readonly T[], sourceOf: (item: T) => Source): readonly T[] {
  let share = items;
  for (let level = 0; ; level++) {
    const counts = new Map<string | undefined, number>();
    for (const item of share) {
      const branch = sourceOf(item).at(level);
      counts.set(branch, (counts.get(branch) ?? 0) + 1);
    }
    const most = Math.max(...counts.values());
    const largest = [...counts.keys()].filter((branch) => counts.get(branch) === most);
    share = share.filter((item) => counts.get(sourceOf(item).at(level)) === most);
    if (largest.length !== 1 || largest[0] === undefined) return share;
  }
}

interface Branch<T> {
  size: number;
  /** The child to be served next comes first. */
  readonly children: Map<string, Branch<T>>;
  /** Only a leaf of the tree holds items. */
  readonly items: T[];
}

/** Names the leaf below a source, so that a source may also be the beginning of a longer one. */
const LEAF = '';

/** Serves the branches of each level by round robin. When it is full, the largest branch drops. */
export class FairQueue<T> {
  private readonly root = emptyBranch<T>();

  constructor(private readonly capacity: number) {}

  get size(): number {
    return this.root.size;
  }

  /** Returns the item that was dropped to make room, which may be this one. */
  push(source: Source, item: T): T | undefined {
    let branch = this.root;
    branch.size++;
    for (const name of [...source, LEAF]) {
      const child = branch.children.get(name) ?? emptyBranch<T>();
      branch.children.set(name, child);
      branch = child;
      branch.size++;
    }
    branch.items.push(item);
    return this.size > this.capacity ? remove(this.root, largestChild) : undefined;
  }

  shift(): T | undefined {
    return this.size > 0 ? remove(this.root, nextChild) : undefined;
  }
}

type Choice = <T>(branch: Branch<T>) => [string, Branch<T>];

function emptyBranch<T>(): Branch<T> {
  return { size: 0, children: new Map(), items: [] };
}

function remove<T>(branch: Branch<T>, choose: Choice): T | undefined {
  branch.size--;
  if (branch.children.size === 0) return branch.items.shift();
  const [name, child] = choose(branch);
  if (child.size === 1) branch.children.delete(name);
  return remove(child, choose);
}

function nextChild<T>({ children }: Branch<T>): [string, Branch<T>] {
  const [[name, child]] = children;
  children.delete(name);
  children.set(name, child);
  return [name, child];
}

/** A tie goes to the last child, so that those about to be served keep their items. */
function largestChild<T>({ children }: Branch<T>): [string, Branch<T>] {
  let [largest] = children;
  for (const entry of children) if (entry[1].size >= largest[1].size) largest = entry;
  return largest;
}
