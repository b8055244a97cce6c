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
  type Topic,
} from '../../core/index.ts';
import type { Block } from '../../plugins/dht/api.ts';
import { method, untilCancelled, type Context, type Methods } from './method.ts';

const Word = v.pipe(v.string(), v.regex(/^\w{1,12}$/, 'a name is up to 12 letters and digits'));
const JsonText = field.text(16_384);
const Terms = v.object({
  type: v.optional(Word),
  ttlSeconds: v.optional(v.pipe(v.number(), v.integer(), v.minValue(1))),
});
/** Others must not be able to drive the plugin past its own limits. */
const INCOMING = { fromOne: { perSecond: 20, burst: 40 }, all: { perSecond: 50, burst: 100 } };
const MAX_FOUND = 256;
const MAX_FOUND_BYTES = 256 << 10;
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
      context
        .within(scope)
        .use('dht')
        .put({ ...placeOf(key, terms), data: utf8(value) }, terms),
    ),
    'dht.publish': method([v.string(), v.string(), Terms], (call, key, value, terms) => {
      countPublication((release) => call.scope.defer(release));
      const block = { ...placeOf(key, terms), data: utf8(value) };
      context
        .within(call.scope)
        .use('dht')
        .publish(() => block, terms);
      return untilCancelled(call);
    }),
    'dht.get': method([v.string(), Terms], async ({ scope }, key, terms) => {
      const found: string[] = [];
      let bytes = 0;
      const running = context.use('dht').get(placeOf(key, terms), ({ data }) => {
        bytes += data.length;
        if (found.length < MAX_FOUND && bytes <= MAX_FOUND_BYTES) found.push(fromUtf8(data));
      });
      await awaitStreaming(scope, running);
      return found;
    }),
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

    'regex.announce': method([v.string()], (call, pattern) => {
      countPublication((release) => call.scope.defer(release));
      return untilCancelled(call, context.use('regex').announce(pattern).withdraw);
    }),
    'regex.search': method([v.string()], async ({ scope }, text) => {
      const found: string[] = [];
      await awaitStreaming(
        scope,
        context.use('regex').search(text, {}, (address) => found.push(address)),
      );
      return found.slice(0, MAX_FOUND);
    }),
  };
}
