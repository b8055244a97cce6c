/** The service "dht". Whatever a plugin starts through it ends when that plugin stops. */
import type { Cancel, StreamingTask } from '../../core/index.ts';

export interface Block {
  /** The name of a BlockType. */
  readonly type: string;
  /** 32 bytes. */
  readonly key: Uint8Array;
  readonly data: Uint8Array;
}

/** The result of evaluating a block against one query. */
export type Verdict =
  /** Valid, and more results may follow. */
  | 'more'
  /** Valid, and the only possible result. */
  | 'last'
  | 'duplicate'
  /** Valid, but not what the extended query asks for. The sender is not at error. */
  | 'irrelevant'
  | 'invalid'
  | 'bad-query'
  | 'unknown-type';

/** Every node that handles a block checks it. One that lacks the type takes no part. */
export interface BlockType {
  readonly name: string;
  /** For types whose key follows from the data: the key, or undefined for invalid data. */
  keyOf?(data: Uint8Array): Uint8Array | undefined;
  /** Any further check. It runs once when a block arrives, so it may be costly. */
  isValid?(key: Uint8Array, data: Uint8Array): boolean;
  /** If this is absent, the extended query must be empty. */
  isValidQuery?(query: Uint8Array): boolean;
  /** Runs on valid blocks, for every query. If it is absent, every verdict is "more". */
  judge?(data: Uint8Array, query: Uint8Array): 'more' | 'last' | 'irrelevant';
  /** Whether one valid block makes another under the same key obsolete. */
  supersedes?(data: Uint8Array, other: Uint8Array): boolean;
}

export interface RouteOptions {
  /** "r5n" is recursive: a random walk, then greedy. The default is "iterative". */
  readonly route?: 'iterative' | 'r5n';
  /** With "r5n": have each hop sign for its part of the path. */
  readonly recordPath?: boolean;
  /** From 1 to 16. */
  readonly replication?: number;
}

export interface PutOptions extends RouteOptions {
  readonly ttlSeconds?: number;
  /** For `publish`: republishing restores lost copies, but does not extend the lifetime. */
  readonly expires?: boolean;
}

export interface Publication {
  /** The first put: how many nodes took the block. */
  readonly stored: Promise<number>;
  /** How many nodes took the block at the latest put. */
  readonly holders: number;
  /** Stops republishing. The copies then expire. */
  readonly cancel: Cancel;
}

export interface Hop {
  readonly address: string;
  /** 1 for a node that this one knew, 2 for one that such a node named, and so on. */
  readonly round: number;
  readonly rttMs: number | null;
}

export interface GetOptions extends RouteOptions {
  readonly type: string;
  readonly key: Uint8Array;
  /** The extended query. The block type defines its meaning. */
  readonly query?: Uint8Array;
  /** The data of results already held, which are neither sent nor reported. */
  readonly known?: readonly Uint8Array[];
  readonly timeoutMs?: number;
  /**
   * When to end before the timeout: once the nearest nodes have answered ("answered", the default),
   * once that has also given a result ("found"), or never ("cancelled").
   */
  readonly until?: 'answered' | 'found' | 'cancelled';
  onHop?(this: void, hop: Hop): void;
}

export interface Result {
  readonly data: Uint8Array;
  readonly ttlSeconds: number;
  /** As for Hop; 0 from this node's own store. With "r5n", the hops that the query took. */
  readonly round: number;
  /** From the publisher to the node before this one, as far back as it is known and signed. */
  readonly path?: { readonly hops: readonly string[]; readonly isCut: boolean };
}

export interface MonitorEvent {
  readonly kind: 'get' | 'put' | 'reply';
  readonly type: string;
  readonly key: Uint8Array;
  readonly data?: Uint8Array;
  /** The node that it came from. */
  readonly from: string;
}

export interface Registration {
  /** A number of up to 256 bits. */
  readonly key: bigint;
  readonly address: string;
  readonly data: string;
}

export type KeyQuery = {
  readonly includeLocal?: boolean;
  readonly timeoutMs?: number;
  onHop?(this: void, hop: Hop): void;
} & (
  | { readonly match: 'exact' | 'nearest'; readonly key: bigint; readonly limit?: number }
  /** In rising order. With `anyMatch`, whichever in the range is found first, and no other. */
  | {
      readonly match: 'range';
      readonly min: bigint;
      readonly max: bigint;
      readonly limit?: number;
      readonly anyMatch?: boolean;
    }
);

export interface Dht {
  addType(type: BlockType): void;
  /** Puts a block once. Resolves with how many nodes took it; with "r5n", how many first hops. */
  put(block: Block, options?: PutOptions): Promise<number>;
  /** Republishes a block until cancelled. `block` is called for each put. */
  publish(block: () => Block, options?: PutOptions): Publication;
  /** Reports each value once. The result's `incomplete` says why, if there may be more. */
  get(options: GetOptions, onResult: (result: Result) => void): StreamingTask;
  /** Keeps this node's signed value of that name published, in place of any earlier one. */
  keepSigned(name: string, value: Uint8Array): Cancel;
  /** The newest version that can be found of a node's signed value. */
  getSigned(owner: string, name: string): Promise<Uint8Array | undefined>;
  /** Reports the gets, puts and replies that pass through this node. */
  monitor(
    filter: { type?: string; key?: Uint8Array },
    listener: (event: MonitorEvent) => void,
  ): Cancel;
  register(key: bigint, data?: string): Publication;
  /** Reports only registrations that their nodes confirm. */
  find(query: KeyQuery, onResult: (registration: Registration) => void): StreamingTask;
}

declare module '../../core/index.ts' {
  interface Services {
    dht: Dht;
  }
}
