/** One search: read the accepts under each prefix, walk their blocks, and ask the providers. */
import {
  NO_ANSWER,
  Semaphore,
  awaitStreaming,
  encode,
  ignoreFailure,
  mapKey,
  messageOf,
  type Contact,
  type NodeId,
  type StreamingTask,
  type Scope,
  type WorkQueue,
} from '../../core/index.ts';
import type { Dht } from '../dht/api.ts';
import { ACCEPT_TYPE, STATE_TYPE, type Accepts } from './accept.ts';
import { TOO_BUSY, confirmTopic, type Announcer, type Context } from './announcer.ts';
import { readBlock, walk, type WalkResult } from './block.ts';
import { codePointsOf } from './char-set.ts';
import { PREFIX_LENGTHS } from './layout.ts';

/** Beyond these, a provider is asked without first walking its blocks. */
const MAX_BLOCKS_FETCHED = { inAll: 256, forOneProvider: 32 };
const MAX_PROVIDERS = 1024;
/** Accepts being followed, or confirmed, at once. */
const PARALLEL = { inAll: 48, forOneProvider: 2 };
const CONFIRM_TIMEOUT_MS = 4000;

export interface SearchContext {
  readonly context: Context;
  readonly dht: Dht;
  readonly accepts: Accepts;
  readonly announcer: Announcer;
  readonly queue: WorkQueue;
}

/** A node that has an accept under one of the text's prefixes. */
interface Candidate {
  readonly semaphore: Semaphore;
  blocksFetched: number;
  isAsked: boolean;
}

export class Search {
  private readonly scope: Scope;
  private readonly points: number[];
  private readonly fetched = new Map<string, Promise<Uint8Array | undefined>>();
  private readonly candidates = new Map<string, Candidate>();
  private readonly semaphore = new Semaphore(PARALLEL.inAll);
  private readonly gets: StreamingTask[] = [];
  private askedCount = 0;
  /** Accepts whose blocks are still to be walked. */
  private pendingCount = 0;
  /** Why a provider was left out. */
  private omission?: string;

  constructor(
    private readonly shared: SearchContext,
    parent: Scope,
    private readonly text: string,
    private readonly onProvider: (id: NodeId) => void,
  ) {
    this.points = codePointsOf(text);
    this.scope = parent.child();
  }

  /** `onEnd` is told why providers may have been missed, even if the parent scope closes first. */
  async run(onEnd: (incomplete: string | undefined) => void): Promise<void> {
    const { scope } = this;
    const { context, announcer, queue } = this.shared;
    // Cleanups run in reverse order, so the DHT gets have ended before this one runs.
    scope.defer(() => onEnd(this.incomplete));
    if (await queue.runSteps(scope, this, announcer.match(this.text))) this.onProvider(context.id);
    const lengths = PREFIX_LENGTHS.filter((length) => length <= this.points.length);
    await Promise.all(lengths.map((length) => this.readPrefix(length)));
    scope.close();
  }

  private get incomplete(): string | undefined {
    if (this.gets.length === 0 || this.pendingCount > 0) return this.omission ?? NO_ANSWER;
    return this.omission ?? this.gets.find(({ incomplete }) => incomplete)?.incomplete;
  }

  private async readPrefix(length: number): Promise<void> {
    const { context, dht, accepts } = this.shared;
    const key = accepts.keyFor(this.points.slice(0, length));
    const query = encode(this.points.slice(length));
    const followed: Promise<void>[] = [];
    const running = dht.get({ type: ACCEPT_TYPE, key, query }, ({ data }) => {
      const { provider, result } = accepts.open(data, this.points, length);
      // The node answers for itself with no search.
      if (provider.id.address === context.id.address) return;
      const following = this.follow(provider, result);
      this.scope.spawn(() => following);
      followed.push(following);
    });
    this.gets.push(running);
    await awaitStreaming(this.scope, running);
    await Promise.all(followed);
  }

  /** A provider's own semaphore keeps its many accepts from taking all of the search's slots. */
  private async follow(provider: Contact, result: WalkResult): Promise<void> {
    const { scope } = this;
    const candidate = this.candidates.get(provider.id.address) ?? {
      semaphore: new Semaphore(PARALLEL.forOneProvider),
      blocksFetched: 0,
      isAsked: false,
    };
    this.candidates.set(provider.id.address, candidate);
    this.pendingCount++;
    const settle = async (): Promise<void> => {
      const mayMatch = await this.mayMatch(candidate, result);
      this.pendingCount--;
      if (!mayMatch || candidate.isAsked) return;
      candidate.isAsked = true;
      await this.confirm(provider);
    };
    await candidate.semaphore.run(scope, () => this.semaphore.run(scope, settle));
  }

  /** Walking blocks only saves requests: if a block is unavailable, the provider is asked anyway. */
  private async mayMatch(candidate: Candidate, first: WalkResult): Promise<boolean> {
    let result = first;
    while (typeof result !== 'boolean') {
      const { key, at } = result;
      const data = candidate.isAsked ? undefined : await this.fetch(key, candidate);
      if (!data) return true;
      const walkBlock = (): WalkResult => walk(readBlock(data)!, this.points, at);
      result = await this.shared.queue.run(this.scope, this, walkBlock);
    }
    return result;
  }

  /** Patterns share blocks, so each is fetched once. */
  private fetch(
    key: Uint8Array,
    candidate: Candidate,
  ): Promise<Uint8Array | undefined> | undefined {
    const name = mapKey(key);
    const hasRoom =
      this.fetched.size < MAX_BLOCKS_FETCHED.inAll &&
      candidate.blocksFetched < MAX_BLOCKS_FETCHED.forOneProvider;
    if (!this.fetched.has(name) && hasRoom) {
      candidate.blocksFetched++;
      let block: Uint8Array | undefined;
      const running = this.shared.dht.get({ type: STATE_TYPE, key }, ({ data }) => (block = data));
      const fetching = awaitStreaming(this.scope, running).then(() => block);
      this.fetched.set(name, fetching);
    }
    return this.fetched.get(name);
  }

  /** The provider must confirm a match, because its blocks outlive a withdrawal or a crash. */
  private async confirm(provider: Contact): Promise<void> {
    if (++this.askedCount > MAX_PROVIDERS) {
      this.omission = `a search asks at most ${MAX_PROVIDERS} providers`;
      return;
    }
    const options = { scope: this.scope, timeoutMs: CONFIRM_TIMEOUT_MS };
    const request = this.shared.context
      .use('messages')
      .request(provider, confirmTopic, this.points, options);
    const isMatch = await request.catch((error: unknown) => {
      if (messageOf(error).endsWith(TOO_BUSY)) this.omission = 'a provider was too busy to answer';
      return ignoreFailure(error);
    });
    if (isMatch) this.onProvider(provider.id);
  }
}
