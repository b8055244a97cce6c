/** This node's patterns: it publishes them, and confirms to searchers that they still hold. */
import * as v from 'valibot';
import {
  RequestFailed,
  ScopeClosed,
  HashedBuckets,
  UsageError,
  defineTopic,
  type PluginContext,
  type Scope,
  type Steps,
  type WorkQueue,
} from '../../core/index.ts';
import type { Block, Dht, Publication } from '../dht/api.ts';
import { INLINE_BYTES, STATE_TYPE, type Accepts } from './accept.ts';
import type { Announcement } from './api.ts';
import { Text } from './block.ts';
import { compileInSteps, matches, type Dfa } from './dfa.ts';
import { layOutInSteps, type Layout } from './layout.ts';
import { MAX_ANNOUNCEMENTS, TOO_MANY, type Listed, type manifest } from './manifest.ts';

export type Context = PluginContext<typeof manifest>;

const CONFIRMATIONS_PER_NODE = { perSecond: 50, burst: 200 };
/** A plugin's pattern that compiles within this budget takes effect, or is refused, synchronously. */
const IMMEDIATE = { steps: 2000, ms: 3 };
const SHOWN_CHARACTERS = 60;

export const TOO_BUSY = 'too busy';

export const confirmTopic = defineTopic({
  name: 'regex.confirm',
  request: Text,
  reply: v.boolean(),
});

interface Compiled {
  readonly dfa: Dfa;
  readonly layout: Layout;
}

interface Entry {
  readonly pattern: string;
  readonly source: Listed['source'];
  dfa?: Dfa;
  /** One for each block, once all have been handed to the DHT. */
  publications?: readonly Publication[];
}

export interface OwnAnnouncement extends Announcement {
  /** Resolves when the pattern is known to be within the limits, and rejects if it is not. */
  readonly accepted: Promise<void>;
}

export class Announcer {
  private readonly entries = new Set<Entry>();

  constructor(
    private readonly context: Context,
    private readonly dht: Dht,
    private readonly accepts: Accepts,
    private readonly queue: WorkQueue,
  ) {
    const rateLimit = new HashedBuckets(
      context,
      CONFIRMATIONS_PER_NODE,
      context.random() * 2 ** 32,
    );
    context.use('messages').serve(confirmTopic, (points, { id: { address } }) => {
      if (!rateLimit.take(address) || queue.backlogOf(address) >= CONFIRMATIONS_PER_NODE.burst) {
        throw new RequestFailed(TOO_BUSY);
      }
      return queue.runSteps(context.scope, address, this.match(String.fromCodePoint(...points)));
    });
  }

  get listed(): Listed[] {
    return [...this.entries].map(({ pattern, source, dfa, publications }) => ({
      pattern,
      source,
      states: dfa?.length ?? 0,
      blocks: publications?.length ?? 0,
      published: publications?.every(({ holders }) => holders > 0) ?? false,
    }));
  }

  /** Whether any pattern matches. */
  *match(text: string): Steps<boolean> {
    for (const { dfa } of [...this.entries]) {
      if (dfa && matches(dfa, text)) return true;
      yield;
    }
    return false;
  }

  /**
   * Compiles and publishes in the background, one pattern at a time for each `parent`. A pattern
   * that turns out to be past a limit is withdrawn, and both promises reject.
   */
  announce(parent: Scope, pattern: string, source: Listed['source']): OwnAnnouncement {
    if (this.entries.size >= MAX_ANNOUNCEMENTS) throw new UsageError(TOO_MANY);
    const steps = this.compile(pattern);
    const small = source === 'plugin' ? runFirstSteps(steps, this.context) : undefined;
    const entry: Entry = { pattern, source, dfa: small?.dfa };
    const scope = parent.child();
    this.entries.add(entry);
    scope.defer(() => this.entries.delete(entry));

    const compiled = small ? Promise.resolve(small) : this.queue.runSteps(scope, parent, steps);
    const started = compiled.then(async ({ dfa, layout }) => {
      entry.dfa = dfa;
      entry.publications = await this.queue.runSteps(scope, parent, this.publish(scope, layout));
      return entry.publications;
    });
    const accepted = started.then(() => {});
    const published = started
      .then((publications) => Promise.all(publications.map(({ stored }) => stored)))
      .then(() => {}, ignoreWithdrawal);
    // Callers need not wait for either.
    for (const promise of [accepted, published]) promise.catch(() => scope.close());
    return {
      accepted,
      published,
      withdraw: () => scope.close(),
      matches: (text) => entry.dfa !== undefined && matches(entry.dfa, text),
    };
  }

  private *compile(pattern: string): Steps<Compiled> {
    const crypto = this.context.use('crypto');
    const dfa = yield* compileInSteps(pattern);
    return { dfa, layout: yield* layOutInSteps(dfa, (data) => crypto.sha256(data)) };
  }

  private *publish(scope: Scope, layout: Layout): Steps<Publication[]> {
    const publications: Publication[] = [];
    for (const block of this.blocksOf(layout)) {
      const publication = this.dht.publish(block);
      scope.defer(publication.cancel);
      publications.push(publication);
      yield;
    }
    return publications;
  }

  /** State blocks are published first, so that no accept refers to a missing block. */
  private *blocksOf({ entries, blocks }: Layout): Generator<() => Block> {
    const targets = new Set(
      blocks.flatMap(({ states }) =>
        states.flatMap(([, edges]) => edges.map(([, , target]) => target)),
      ),
    );
    const stored = blocks.filter(({ key, data }) => targets.has(key) || data.length > INLINE_BYTES);
    for (const { key, data } of stored) yield () => ({ type: STATE_TYPE, key, data });
    for (const { prefix, block } of entries) yield this.accepts.make(prefix, block);
  }
}

/** Returns the result if it takes only a few steps. Otherwise `steps` can be resumed later. */
function runFirstSteps<Result>(
  steps: Steps<Result>,
  clock: Pick<Context, 'now'>,
): Result | undefined {
  const deadline = clock.now() + IMMEDIATE.ms;
  for (let count = 0; count < IMMEDIATE.steps && clock.now() < deadline; count++) {
    const step = steps.next();
    if (step.done) return step.value;
  }
  return undefined;
}

export function ignoreWithdrawal(error: unknown): void {
  if (!(error instanceof ScopeClosed)) throw error;
}

/** The start of a pattern, in quotes, for messages. */
export function quoted(pattern: string): string {
  return `"${pattern.slice(0, SHOWN_CHARACTERS)}"`;
}
