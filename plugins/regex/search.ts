/** One search: read the accepts under each prefix, walk their blocks, and ask the providers. */
import {
  Semaphore,
  awaitStreaming,
  encode,
  ignoreFailure,
  mapKey,
  messageOf,
  type Contact,
  type NodeId,
  type Running,
  type Scope,
  type WorkQueue,
} from '../../core/index.ts';
import type { Dht } from '../dht/api.ts';
import { ACCEPT_TYPE, STATE_TYPE, type Accepts } from './accept.ts';
import { TOO_BUSY, confirmTopic, type Announcer, type Context } from './announcer.ts';
import { readBlock, walk, type Outcome } from './block.ts';
import { codePointsOf } from './char-set.ts';
import { PREFIX_LENGTHS } from './layout.ts';

/** Beyond these, a provider is asked without first walking its blocks. */
const MAX_BLOCKS_FETCHED = { inAll: 256, forOneProvider: 32 };
const MAX_PROVIDERS = 1024;
/** Accepts being followed, or confirmed, at once. */
const PARALLEL = { inAll: 48, forOneProvider: 2 };
const CONFIRM_TIMEOUT_MS = 4000;

const OUT_OF_TIME = 'the time ran out before all providers had been asked';

export interface Means {
  readonly context: Context;
  readonly dht: Dht;
  readonly accepts: Accepts;
  readonly announcer: Announcer;
  readonly queue: WorkQueue;
}

/** A node that has an accept under one of the text's prefixes. */
interface Candidate {
  readonly turns: Semaphore;
  blocksFetched: number;
  isAsked: boolean;
}

export class Search {
  private readonly scope: Scope;
  private readonly points: number[];
  private readonly fetched = new Map<string, Promise<Uint8Array | undefined>>();
  private readonly candidates = new Map<string, Candidate>();
  private readonly turns = new Semaphore(PARALLEL.inAll);
  private readonly gets: Running[] = [];
  private askedCount = 0;
  /** The accepts that have been neither ruled out nor put to their providers. */
  private unsettledCount = 0;
  /** Why a provider was left out. */
  private omission?: string;

  constructor(
    private readonly means: Means,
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
    const { context, announcer, queue } = this.means;
    // Cleanups run last first, so the gets have ended by the time of this one.
    scope.defer(() => onEnd(this.incomplete));
    if (await queue.runSteps(scope, this, announcer.match(this.text))) this.onProvider(context.id);
    const lengths = PREFIX_LENGTHS.filter((length) => length <= this.points.length);
    await Promise.all(lengths.map((length) => this.readPrefix(length)));
    scope.close();
  }

  private get incomplete(): string | undefined {
    if (this.gets.length === 0 || this.unsettledCount > 0) return this.omission ?? OUT_OF_TIME;
    return this.omission ?? this.gets.find(({ incomplete }) => incomplete)?.incomplete;
  }

  private async readPrefix(length: number): Promise<void> {
    const { context, dht, accepts } = this.means;
    const key = accepts.keyFor(this.points.slice(0, length));
    const query = encode(this.points.slice(length));
    const followed: Promise<void>[] = [];
    const running = dht.get({ type: ACCEPT_TYPE, key, query }, ({ data }) => {
      const { provider, outcome } = accepts.open(data, this.points, length);
      // The node answers for itself with no search.
      if (provider.id.address === context.id.address) return;
      const following = this.follow(provider, outcome);
      this.scope.spawn(() => following);
      followed.push(following);
    });
    this.gets.push(running);
    await awaitStreaming(this.scope, running);
    await Promise.all(followed);
  }

  /** However many accepts a provider has, it takes only a few of the places. */
  private async follow(provider: Contact, outcome: Outcome): Promise<void> {
    const { scope } = this;
    const candidate = this.candidates.get(provider.id.address) ?? {
      turns: new Semaphore(PARALLEL.forOneProvider),
      blocksFetched: 0,
      isAsked: false,
    };
    this.candidates.set(provider.id.address, candidate);
    this.unsettledCount++;
    const settle = async (): Promise<void> => {
      const mayMatch = await this.mayMatch(candidate, outcome);
      this.unsettledCount--;
      if (!mayMatch || candidate.isAsked) return;
      candidate.isAsked = true;
      await this.confirm(provider);
    };
    await candidate.turns.take(scope, () => this.turns.take(scope, settle));
  }

  /** Blocks only spare questions: where one cannot be had, the provider's own word decides. */
  private async mayMatch(candidate: Candidate, first: Outcome): Promise<boolean> {
    let outcome = first;
    while (typeof outcome !== 'boolean') {
      const { key, at } = outcome;
      const data = candidate.isAsked ? undefined : await this.fetch(key, candidate);
      if (!data) return true;
      const walkBlock = (): Outcome => walk(readBlock(data)!, this.points, at);
      outcome = await this.means.queue.run(this.scope, this, walkBlock);
    }
    return outcome;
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
      const running = this.means.dht.get({ type: STATE_TYPE, key }, ({ data }) => (block = data));
      this.fetched.set(
        name,
        awaitStreaming(this.scope, running).then(() => block),
      );
    }
    return this.fetched.get(name);
  }

  /** Blocks outlive a withdrawal, and their provider's death. */
  private async confirm(provider: Contact): Promise<void> {
    if (++this.askedCount > MAX_PROVIDERS) {
      this.omission = `a search asks at most ${MAX_PROVIDERS} providers`;
      return;
    }
    const options = { scope: this.scope, timeoutMs: CONFIRM_TIMEOUT_MS };
    const request = this.means.context
      .use('messages')
      .request(provider, confirmTopic, this.points, options);
    const isMatch = await request.catch((error: unknown) => {
      if (messageOf(error).endsWith(TOO_BUSY)) this.omission = 'a provider was too busy to answer';
      return ignoreFailure(error);
    });
    if (isMatch) this.onProvider(provider.id);
  }
}
