/**
 * Cuts an automaton into blocks, and chooses the prefixes under which searches find it.
 *
 * A block depends only on the language accepted from its first state, so publishers whose patterns
 * end alike make the same block under the same key. A cycle never spans blocks, so each can name
 * the next by its hash, and every node can check it.
 */
import { UsageError, encode, runToEnd, type Steps } from '../../core/index.ts';
import type { Edge, StateBlock } from './block.ts';
import { sizeOf } from './char-set.ts';
import { distancesToAccept, reachableFrom, type Dfa } from './dfa.ts';

/** A search looks under its text's prefixes of these lengths, all at once. */
export const PREFIX_LENGTHS = [0, 4, 8, 16, 32];
const MAX_PREFIXES = 4;
const MAX_BLOCKS = 32;
const MAX_BLOCK_BYTES = 56_000;
/** Target block sizes in bytes. Large blocks are shared less, so the smallest that works is used. */
const BLOCK_SIZES = [800, 6000, 40_000];

export interface StoredBlock {
  readonly key: Uint8Array;
  readonly data: Uint8Array;
  readonly states: StateBlock;
}

export interface Layout {
  /** Every match begins with one of these prefixes, and goes on in its block. */
  readonly entries: readonly { prefix: readonly number[]; block: StoredBlock }[];
  readonly blocks: readonly StoredBlock[];
}

type Hash = (data: Uint8Array) => Uint8Array;

class TooManyBlocks extends Error {}

/** Throws a UsageError where the automaton is too large to publish. */
export function layOut(dfa: Dfa, hash: Hash): Layout {
  return runToEnd(layOutInSteps(dfa, hash));
}

export function* layOutInSteps(dfa: Dfa, hash: Hash): Steps<Layout> {
  yield;
  const prefixes = choosePrefixes(dfa);
  const components = yield* findComponents(dfa);
  for (const size of BLOCK_SIZES) {
    const partitioner = new Partitioner(dfa, components, size, hash);
    try {
      const entries = [];
      for (const { prefix, state } of prefixes) {
        entries.push({ prefix, block: yield* partitioner.blockAt(state) });
      }
      return { entries, blocks: [...partitioner.blocks.values()] };
    } catch (error) {
      if (!(error instanceof TooManyBlocks)) throw error;
    }
  }
  throw new UsageError(`the pattern's ${dfa.length} states need more than ${MAX_BLOCKS} blocks`);
}

/** Picks the longest of PREFIX_LENGTHS at which the language has at most MAX_PREFIXES prefixes. */
function choosePrefixes(dfa: Dfa): { prefix: number[]; state: number }[] {
  const longest = Math.min(distancesToAccept(dfa)[0], PREFIX_LENGTHS[PREFIX_LENGTHS.length - 1]);
  let current = [{ prefix: [] as number[], state: 0 }];
  let chosen = current;
  for (let length = 1; length <= longest; length++) {
    const transitions = current.flatMap(({ prefix, state }) =>
      dfa[state].transitions.map((transition) => ({ prefix, ...transition })),
    );
    const hasSurrogates = transitions.some(({ set }) =>
      set.some(([first, last]) => first <= 0xdfff && last >= 0xd800),
    );
    if (
      hasSurrogates ||
      transitions.reduce((sum, { set }) => sum + sizeOf(set), 0) > MAX_PREFIXES
    ) {
      break;
    }
    current = transitions.flatMap(({ prefix, set, to }) =>
      set.flatMap(([first, last]) =>
        Array.from({ length: last - first + 1 }, (_, i) => ({
          prefix: [...prefix, first + i],
          state: to,
        })),
      ),
    );
    if (PREFIX_LENGTHS.includes(length)) chosen = current;
  }
  return chosen;
}

/** Each state's strongly connected component, by Kosaraju's algorithm. */
function* findComponents(dfa: Dfa): Steps<(readonly number[])[]> {
  const finished: number[] = [];
  const predecessors = dfa.map((): number[] => []);
  const visited = new Set([0]);
  for (const stack = [{ state: 0, next: 0 }]; stack.length > 0;) {
    yield;
    const top = stack[stack.length - 1];
    const to = dfa[top.state].transitions.at(top.next++)?.to;
    if (to === undefined) finished.push(stack.pop()!.state);
    else predecessors[to].push(top.state);
    if (to !== undefined && visited.size < visited.add(to).size) stack.push({ state: to, next: 0 });
  }

  const components: number[][] = [];
  for (const root of finished.reverse()) {
    if (components[root]) continue;
    const members = (components[root] = [root]);
    for (const member of members) {
      yield;
      for (const predecessor of predecessors[member]) {
        if (components[predecessor]) continue;
        components[predecessor] = members;
        members.push(predecessor);
      }
    }
  }
  return components;
}

class Partitioner {
  readonly blocks = new Map<number, StoredBlock>();
  private blockCount = 0;

  constructor(
    private readonly dfa: Dfa,
    private readonly components: readonly (readonly number[])[],
    private readonly size: number,
    private readonly hash: Hash,
  ) {}

  *blockAt(root: number): Steps<StoredBlock> {
    let block = this.blocks.get(root);
    if (block) return block;
    if (++this.blockCount > MAX_BLOCKS) throw new TooManyBlocks();
    const states = yield* this.compress(this.gather(root));
    const data = encode(states);
    if (data.length > MAX_BLOCK_BYTES) {
      throw new UsageError(
        `the pattern has a loop of states that takes over ${MAX_BLOCK_BYTES} bytes`,
      );
    }
    block = { key: this.hash(data), data, states };
    this.blocks.set(root, block);
    return block;
  }

  /** The root's component, and as many further whole components as fit, nearest first. */
  private gather(root: number): number[] {
    const taken = new Set(this.components[root]);
    const rejected = new Set<readonly number[]>();
    let room = this.size - this.estimateBytes(this.components[root]);
    return reachableFrom(this.dfa, root, (state) => {
      const component = this.components[state];
      if (taken.has(state) || rejected.has(component)) return taken.has(state);
      const bytes = this.estimateBytes(component);
      if (bytes > room) rejected.add(component);
      else component.forEach((member) => taken.add(member));
      room -= taken.has(state) ? bytes : 0;
      return taken.has(state);
    });
  }

  private estimateBytes(states: readonly number[]): number {
    const bytesOf = (state: number): number =>
      this.onlyCharacter(state) === undefined
        ? this.dfa[state].transitions.reduce((sum, { set }) => sum + 6 + 5 * set.length, 3)
        : 2;
    return states.reduce((sum, state) => sum + bytesOf(state), 0);
  }

  /** A chain of states that each read one fixed character becomes the tail of the edge into it. */
  private *compress(states: readonly number[]): Steps<StateBlock> {
    yield;
    const { dfa } = this;
    const inDegrees = new Map(states.map((state) => [state, state === states[0] ? 2 : 0]));
    for (const state of states) {
      for (const { to } of dfa[state].transitions) {
        if (inDegrees.has(to)) inDegrees.set(to, inDegrees.get(to)! + 1);
      }
      yield;
    }
    const isInChain = (state: number): boolean =>
      inDegrees.get(state) === 1 && this.onlyCharacter(state) !== undefined;
    const numbers = new Map(
      states.filter((state) => !isInChain(state)).map((state, number) => [state, number]),
    );

    const block: StateBlock = [];
    for (const state of numbers.keys()) {
      const edges: Edge[] = [];
      for (const { set, to } of dfa[state].transitions) {
        const tail: number[] = [];
        let target = to;
        for (; isInChain(target); target = dfa[target].transitions[0].to) {
          tail.push(this.onlyCharacter(target)!);
        }
        edges.push([set.flat(), tail, numbers.get(target) ?? (yield* this.blockAt(target)).key]);
        yield;
      }
      block.push([dfa[state].accepts, edges]);
    }
    return block;
  }

  private onlyCharacter(state: number): number | undefined {
    const { accepts, transitions } = this.dfa[state];
    return !accepts && transitions.length === 1 && sizeOf(transitions[0].set) === 1
      ? transitions[0].set[0][0]
      : undefined;
  }
}
