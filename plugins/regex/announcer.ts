/** This node's patterns: it publishes them, and confirms to searchers that they still hold. */
import * as v from 'valibot';
import {
  RequestFailed,
  SharedBuckets,
  UsageError,
  defineTopic,
  type PluginContext,
  type Scope,
} from '../../core/index.ts';
import type { Block, Dht } from '../dht/api.ts';
import { INLINE_BYTES, STATE_TYPE, type Accepts } from './accept.ts';
import type { Announcement } from './api.ts';
import { Text } from './block.ts';
import { compile, matches, type Dfa } from './dfa.ts';
import { layOut, type Layout } from './layout.ts';
import { MAX_ANNOUNCEMENTS, type Listed, type manifest } from './manifest.ts';

export type Context = PluginContext<typeof manifest>;

const CONFIRMATIONS_PER_ASKER = { perSecond: 50, burst: 200 };

export const confirmTopic = defineTopic({
  name: 'regex.confirm',
  request: Text,
  reply: v.boolean(),
});

export class Announcer {
  private readonly announced = new Map<Listed, Dfa>();

  constructor(
    private readonly context: Context,
    private readonly dht: Dht,
    private readonly accepts: Accepts,
  ) {
    const askers = new SharedBuckets(context, CONFIRMATIONS_PER_ASKER, context.random() * 2 ** 32);
    context.use('messages').serve(confirmTopic, (points, from) => {
      if (!askers.take(from.id.address)) throw new RequestFailed('too busy');
      return this.matches(String.fromCodePoint(...points));
    });
  }

  get listed(): Listed[] {
    return [...this.announced.keys()];
  }

  matches(text: string): boolean {
    return [...this.announced.values()].some((dfa) => matches(dfa, text));
  }

  announce(parent: Scope, pattern: string, source: Listed['source']): Announcement {
    if (this.announced.size >= MAX_ANNOUNCEMENTS) {
      throw new UsageError(
        `a node announces at most ${MAX_ANNOUNCEMENTS} patterns; join some with "|"`,
      );
    }
    const dfa = compile(pattern);
    const crypto = this.context.use('crypto');
    const blocks = this.blocksOf(layOut(dfa, (data) => crypto.sha256(data)));
    const listed = { pattern, source, states: dfa.length, blocks: blocks.length, published: false };
    const scope = parent.child();
    try {
      const puts = blocks.map((block) => {
        const { stored, cancel } = this.dht.publish(block);
        scope.defer(cancel);
        return stored;
      });
      this.announced.set(listed, dfa);
      scope.defer(() => this.announced.delete(listed));
      return {
        published: Promise.all(puts).then(() => void (listed.published = true)),
        withdraw: () => scope.close(),
        matches: (text) => matches(dfa, text),
      };
    } catch (error) {
      scope.close();
      throw error;
    }
  }

  /** The states go first, so that no accept points at nothing. */
  private blocksOf({ entries, blocks }: Layout): (() => Block)[] {
    const targets = new Set(
      blocks.flatMap(({ states }) =>
        states.flatMap(([, edges]) => edges.map(([, , target]) => target)),
      ),
    );
    const stored = blocks.filter(({ key, data }) => targets.has(key) || data.length > INLINE_BYTES);
    return [
      ...stored.map(({ key, data }) => () => ({ type: STATE_TYPE, key, data })),
      ...entries.map(({ prefix, block }) => this.accepts.make(prefix, block)),
    ];
  }
}
