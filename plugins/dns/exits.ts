/** DNS exits: nodes that pass others' queries to their own upstream servers. */
import {
  RequestFailed,
  SharedBuckets,
  UsageError,
  awaitStreaming,
  defineTopic,
  field,
  ignoreFailure,
  isListed,
  shuffled,
  type Scope,
} from '../../core/index.ts';
import type { Regex } from '../regex/api.ts';
import type { Context } from './manifest.ts';
import {
  HEADER_BYTES,
  MAX_QUERY_BYTES,
  MAX_REPLY_BYTES,
  answers,
  readQuery,
  type Query,
} from './message.ts';
import type { Forwarder } from './upstream.ts';

const ANNOUNCED = 'dns/exit';
const CLIENT_RATE = { perSecond: 100, burst: 200 };
const MAX_SERVED_AT_ONCE = 128;

const EXITS_IN_USE = 4;
const ATTEMPTS = 3;
const ANSWER_WITHIN_MS = 1500;
const SEARCH = { timeoutMs: 3000, whileNoneMs: 1000, whileFewMs: 30_000 };
/** How much the latest query counts in an exit's record. */
const RECENCY = 0.1;
/** Three losses in a row bring an exit below this. */
const LEAST_ANSWERED = 0.75;

const queryTopic = defineTopic({
  name: 'dns.query',
  request: field.bytes(HEADER_BYTES, MAX_QUERY_BYTES),
  reply: field.bytes(HEADER_BYTES, MAX_REPLY_BYTES),
});

export function serveAsExit(context: Context, forward: Forwarder): void {
  const { exit_allow, upstream } = context.options;
  if (upstream.length === 0) throw new UsageError('"exit_allow" needs an "upstream" to ask');
  const clients = new SharedBuckets(context, CLIENT_RATE, context.random() * 2 ** 32);
  let underWay = 0;
  context.use('messages').serve(queryTopic, async (bytes, { id }) => {
    if (!isListed(exit_allow, id)) throw new RequestFailed('this key is not in "exit_allow"');
    if (!clients.take(id.address) || underWay >= MAX_SERVED_AT_ONCE) {
      throw new RequestFailed('too busy');
    }
    const query = readQuery(new Uint8Array(bytes));
    if (!query?.isStandard) throw new RequestFailed('that is no query');
    underWay++;
    const reply = await forward(query).finally(() => underWay--);
    if (!reply) throw new RequestFailed('its servers do not answer');
    return reply;
  });
  context.watch('regex', (regex) => void regex.announce(ANNOUNCED));
}

interface Exit {
  readonly address: string;
  /** The share of recent queries. */
  answered: number;
  rttMs: number;
}

export class DnsExits {
  readonly inUse = new Set<Exit>();
  private readonly searcher: () => { service: Regex; scope: Scope } | undefined;
  private search = { at: -Infinity, done: Promise.resolve() };

  constructor(private readonly context: Context) {
    this.searcher = context.follow('regex');
  }

  async ask(query: Query): Promise<Uint8Array | undefined> {
    const refilled = this.refill();
    if (this.inUse.size === 0) await refilled;
    const tried = new Set<Exit>();
    while (tried.size < ATTEMPTS) {
      const exit = this.pick([...this.inUse].filter((one) => !tried.has(one)));
      if (!exit) break;
      tried.add(exit);
      const reply = await this.askOne(exit, query);
      if (reply) return reply;
    }
    return undefined;
  }

  /** By chance, so that each keeps a record; how busy one is plays no part. */
  private pick(exits: readonly Exit[]): Exit | undefined {
    const weightOf = ({ answered, rttMs }: Exit): number => answered ** 4 / (rttMs + 50);
    let left = this.context.random() * exits.reduce((sum, exit) => sum + weightOf(exit), 0);
    return exits.find((exit) => (left -= weightOf(exit)) <= 0) ?? exits.at(-1);
  }

  private async askOne(exit: Exit, query: Query): Promise<Uint8Array | undefined> {
    const { context } = this;
    const askedAt = context.now();
    const reply = await context
      .use('messages')
      .request(exit.address, queryTopic, query.bytes, { timeoutMs: ANSWER_WITHIN_MS })
      .catch(ignoreFailure);
    const isGood = reply !== undefined && answers(reply, query);
    exit.answered += RECENCY * (Number(isGood) - exit.answered);
    exit.rttMs += RECENCY * (context.now() - askedAt - exit.rttMs);
    if (exit.answered < LEAST_ANSWERED && this.inUse.delete(exit)) {
      context.log.warn(`the DNS exit ${exit.address} loses queries, so another is sought`);
    }
    return isGood ? reply : undefined;
  }

  private refill(): Promise<void> {
    const now = this.context.now();
    const pauseMs = this.inUse.size === 0 ? SEARCH.whileNoneMs : SEARCH.whileFewMs;
    const searcher = this.searcher();
    if (searcher && this.inUse.size < EXITS_IN_USE && now - this.search.at > pauseMs) {
      this.search = { at: now, done: this.find(searcher.service, searcher.scope) };
    }
    return this.search.done;
  }

  private async find(regex: Regex, scope: Scope): Promise<void> {
    const { context } = this;
    const found: string[] = [];
    const running = regex.search(ANNOUNCED, { timeoutMs: SEARCH.timeoutMs }, (address, id) => {
      if (isListed(context.options.trust, id)) found.push(address);
    });
    await awaitStreaming(scope, running).catch(() => {});
    for (const address of shuffled(found, () => context.random())) {
      const isNew = ![...this.inUse].some((exit) => exit.address === address);
      if (isNew && this.inUse.size < EXITS_IN_USE) {
        this.inUse.add({ address, answered: 1, rttMs: 0 });
      }
    }
  }
}
