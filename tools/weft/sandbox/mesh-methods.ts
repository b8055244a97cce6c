/** The calls of a sandboxed plugin that reach other nodes. Its topics and block types are its own. */
import * as v from 'valibot';
import {
  RequestFailed,
  SharedBuckets,
  TokenBucket,
  awaitStreaming,
  defineTopic,
  field,
  fromUtf8,
  messageOf,
  utf8,
  type Running,
  type Scope,
  type Topic,
} from '../../../core/index.ts';
import type { Block } from '../../../plugins/dht/api.ts';
import { FoundSample } from './found-sample.ts';
import type { Answer } from './guest/api.ts';
import { COST, LookupLimit } from './lookup-limit.ts';
import { method, untilCancelled, type Context, type Methods } from './method.ts';

const Word = v.pipe(v.string(), v.regex(/^\w{1,12}$/, 'a name is up to 12 letters and digits'));
const JsonText = field.text(16_384);
const Terms = v.object({
  type: v.optional(Word),
  ttlSeconds: v.optional(v.pipe(v.number(), v.integer(), v.minValue(1))),
});
/** Others must not be able to drive the plugin past its own limits. */
const INCOMING = { fromOne: { perSecond: 20, burst: 40 }, all: { perSecond: 50, burst: 100 } };
const MAX_PUBLISHED = 32;

export function meshMethods(context: Context, name: string): Methods {
  const senders = new SharedBuckets(context, INCOMING.fromOne, context.random() * 2 ** 32);
  const incoming = new TokenBucket(context, INCOMING.all);
  const topicOf = (word: string): Topic<string, string> =>
    defineTopic({ name: `x.${name}.${word}`, request: JsonText, reply: JsonText });
  const textOf = (value: unknown): string => v.parse(JsonText, JSON.stringify(value ?? null));
  const placeOf = (key: string, { type }: v.InferOutput<typeof Terms>): Omit<Block, 'data'> => ({
    type: type === undefined ? 'value' : `x.${name}.${type}`,
    key: context.use('crypto').sha256(utf8(key)),
  });
  const lookups = new LookupLimit(context);
  const get = (scope: Scope, key: string, terms: v.InferOutput<typeof Terms>): Promise<Answer> =>
    lookups.run(scope, COST.get, async () => {
      const sample = new FoundSample(context);
      const running = context
        .use('dht')
        .get(placeOf(key, terms), ({ data }) => sample.add(fromUtf8(data), data.length));
      await awaitStreaming(scope, running);
      return answerOf(sample, running);
    });
  const search = (scope: Scope, text: string): Promise<Answer> =>
    lookups.run(scope, COST.search, async () => {
      const sample = new FoundSample(context);
      const running = context
        .use('regex')
        .search(text, {}, (address) => sample.add(address, address.length));
      await awaitStreaming(scope, running);
      return answerOf(sample, running);
    });
  /** The plugin does not ask whether it has all, so the node's owner is told instead. */
  const listOf = ({ found, incomplete }: Answer): string[] => {
    if (incomplete) context.log.warn(`it was given an incomplete answer: ${incomplete}`);
    return found;
  };
  let published = 0;
  const countPublication = (defer: (release: () => void) => void): void => {
    if (published >= MAX_PUBLISHED) {
      throw new Error(`it may keep ${MAX_PUBLISHED} values and patterns published`);
    }
    published++;
    defer(() => published--);
  };

  return {
    'messages.request': method(
      [v.string(), Word, v.unknown()],
      async ({ scope }, node, topic, body): Promise<unknown> => {
        const address = await context.use('names').resolve(node);
        return JSON.parse(
          await context.use('messages').request(address, topicOf(topic), textOf(body), { scope }),
        );
      },
    ),
    'messages.serve': method([Word], (call, topic) => {
      context
        .within(call.scope)
        .use('messages')
        .serve(topicOf(topic), async (body, { id }) => {
          if (!senders.take(id.address) || !incoming.take()) throw new RequestFailed('too busy');
          try {
            return textOf(await call.invoke(JSON.parse(body), id.address));
          } catch (error) {
            throw new RequestFailed(messageOf(error));
          }
        });
      return untilCancelled(call);
    }),

    'dht.put': method([v.string(), v.string(), Terms], ({ scope }, key, value, terms) =>
      lookups.run(scope, COST.put, () =>
        context
          .within(scope)
          .use('dht')
          .put({ ...placeOf(key, terms), data: utf8(value) }, terms),
      ),
    ),
    'dht.publish': method([v.string(), v.string(), Terms], async (call, key, value, terms) => {
      countPublication((release) => call.scope.defer(release));
      const block = { ...placeOf(key, terms), data: utf8(value) };
      await lookups.pay(call.scope, COST.put);
      context
        .within(call.scope)
        .use('dht')
        .publish(() => block, terms);
      return untilCancelled(call);
    }),
    'dht.get': method([v.string(), Terms], ({ scope }, key, terms) =>
      get(scope, key, terms).then(listOf),
    ),
    'dht.getWithStatus': method([v.string(), Terms], ({ scope }, key, terms) =>
      get(scope, key, terms),
    ),
    'dht.addType': method([Word], (call, type) => {
      context
        .within(call.scope)
        .use('dht')
        .addType({
          name: `x.${name}.${type}`,
          isValid: (_key, data) => call.ask(0, fromUtf8(data)),
          supersedes: (data, other) => call.ask(1, fromUtf8(data), fromUtf8(other)),
        });
      return untilCancelled(call);
    }),

    'regex.announce': method([v.string()], async (call, pattern) => {
      countPublication((release) => call.scope.defer(release));
      await lookups.pay(call.scope, COST.announcement);
      const { published, withdraw } = context.use('regex').announce(pattern);
      call.scope.defer(withdraw);
      await published;
      return untilCancelled(call);
    }),
    'regex.search': method([v.string()], ({ scope }, text) => search(scope, text).then(listOf)),
    'regex.searchWithStatus': method([v.string()], ({ scope }, text) => search(scope, text)),
  };
}

function answerOf(sample: FoundSample, running: Running): Answer {
  return { found: sample.texts, incomplete: running.incomplete ?? sample.incomplete ?? null };
}
