/** The calls of a sandboxed plugin that reach other nodes. Its topics and block types are its own. */
import * as v from 'valibot';
import {
  RequestFailed,
  HashedBuckets,
  TokenBucket,
  awaitStreaming,
  defineTopic,
  field,
  fromUtf8,
  messageOf,
  utf8,
  type StreamingTask,
  type Scope,
  type Services,
  type Topic,
} from '../../../core/index.ts';
import type { Block } from '../../../plugins/dht/api.ts';
import { ResultSample } from './result-sample.ts';
import type { Answer, DhtOptions } from './guest/api.ts';
import { COST, LookupLimit } from './lookup-limit.ts';
import { method, untilCancelled, type Context, type Methods } from './method.ts';

const Name = v.pipe(v.string(), v.regex(/^\w{1,12}$/, 'a name is up to 12 letters and digits'));
const JsonText = field.text(16_384);
const Options = v.object({
  type: v.optional(Name),
  ttlSeconds: v.optional(v.pipe(v.number(), v.integer(), v.minValue(1))),
});
/** Others must not be able to drive the plugin past its own limits. */
const INCOMING = { fromOne: { perSecond: 20, burst: 40 }, all: { perSecond: 50, burst: 100 } };
const MAX_PUBLISHED = 32;

export function meshMethods(context: Context, name: string): Methods {
  const senders = new HashedBuckets(context, INCOMING.fromOne, context.random() * 2 ** 32);
  const incoming = new TokenBucket(context, INCOMING.all);
  const topicOf = (word: string): Topic<string, string> =>
    defineTopic({ name: `x.${name}.${word}`, request: JsonText, reply: JsonText });
  const textOf = (value: unknown): string => v.parse(JsonText, JSON.stringify(value ?? null));
  const blockIdOf = (key: string, { type }: DhtOptions): Omit<Block, 'data'> => ({
    type: type === undefined ? 'value' : `x.${name}.${type}`,
    key: context.use('crypto').sha256(utf8(key)),
  });
  /** What a call starts in the DHT ends with the call's scope. */
  const dhtWithin = (scope: Scope): Services['dht'] => context.within(scope).use('dht');
  const lookups = new LookupLimit(context);
  const collect = (
    scope: Scope,
    cost: number,
    start: (sample: ResultSample) => StreamingTask,
  ): Promise<Answer> =>
    lookups.run(scope, cost, async () => {
      const sample = new ResultSample(context);
      const running = start(sample);
      await awaitStreaming(scope, running);
      return { found: sample.texts, incomplete: running.incomplete ?? sample.incomplete ?? null };
    });
  const get = (scope: Scope, key: string, options: DhtOptions): Promise<Answer> =>
    collect(scope, COST.get, (sample) =>
      context
        .use('dht')
        .get(blockIdOf(key, options), ({ data }) => sample.add(fromUtf8(data), data.length)),
    );
  const search = (scope: Scope, text: string): Promise<Answer> =>
    collect(scope, COST.search, (sample) =>
      context.use('regex').search(text, {}, (address) => sample.add(address, address.length)),
    );
  /** A plain list cannot tell the plugin that it is incomplete, so that is logged instead. */
  const listOf = ({ found, incomplete }: Answer): string[] => {
    if (incomplete) context.log.warn(`it was given an incomplete answer: ${incomplete}`);
    return found;
  };
  let published = 0;
  const countPublication = (scope: Scope): void => {
    if (published >= MAX_PUBLISHED) {
      throw new Error(`it may keep ${MAX_PUBLISHED} values and patterns published`);
    }
    published++;
    scope.defer(() => published--);
  };

  return {
    'messages.request': method(
      [v.string(), Name, v.unknown()],
      async ({ scope }, node, topic, body): Promise<unknown> => {
        const address = await context.use('names').resolve(node);
        return JSON.parse(
          await context.use('messages').request(address, topicOf(topic), textOf(body), { scope }),
        );
      },
    ),
    'messages.serve': method([Name], (call, topic) => {
      const messages = context.within(call.scope).use('messages');
      messages.serve(topicOf(topic), async (body, { id }) => {
        if (!senders.take(id.address) || !incoming.take()) throw new RequestFailed('too busy');
        try {
          return textOf(await call.invoke(JSON.parse(body), id.address));
        } catch (error) {
          throw new RequestFailed(messageOf(error));
        }
      });
      return untilCancelled(call);
    }),

    'dht.put': method([v.string(), v.string(), Options], ({ scope }, key, value, options) =>
      lookups.run(scope, COST.put, () =>
        dhtWithin(scope).put({ ...blockIdOf(key, options), data: utf8(value) }, options),
      ),
    ),
    'dht.publish': method([v.string(), v.string(), Options], async (call, key, value, options) => {
      countPublication(call.scope);
      const block = { ...blockIdOf(key, options), data: utf8(value) };
      await lookups.pay(call.scope, COST.put);
      dhtWithin(call.scope).publish(() => block, options);
      return untilCancelled(call);
    }),
    'dht.get': method([v.string(), Options], ({ scope }, key, options) =>
      get(scope, key, options).then(listOf),
    ),
    'dht.getWithStatus': method([v.string(), Options], ({ scope }, key, options) =>
      get(scope, key, options),
    ),
    'dht.addType': method([Name], (call, type) => {
      dhtWithin(call.scope).addType({
        name: `x.${name}.${type}`,
        isValid: (_key, data) => call.ask(0, fromUtf8(data)),
        supersedes: (data, other) => call.ask(1, fromUtf8(data), fromUtf8(other)),
      });
      return untilCancelled(call);
    }),

    'regex.announce': method([v.string()], async (call, pattern) => {
      countPublication(call.scope);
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
