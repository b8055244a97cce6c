/** DNS exits: nodes that pass others' queries to their own upstream servers. */
import {
  RequestFailed,
  HashedBuckets,
  awaitStreaming,
  defineTopic,
  field,
  ignoreFailure,
  isListed,
  shuffled,
  type Scope,
} from '../../core/index.ts';
import type { Regex } from '../regex/api.ts';
import { askStaggered, type Forwarder, type MaybeReply } from './failover.ts';
import type { Context } from './manifest.ts';
import {
  Rcode,
  MAX_QUERY_BYTES,
  MAX_REPLY_BYTES,
  answers,
  rcodeOf,
  forClient,
  readQuery,
  type Query,
} from './message.ts';
import { Quota } from './quota.ts';
import { HEADER_BYTES } from './wire.ts';

const EXIT_PATTERN = 'dns/exit';
const CLIENT_RATE = { perSecond: 100, burst: 200 };
const MAX_PENDING = 256;

const EXITS_IN_USE = 4;
const STAGGER_MS = 1000;
/** Longer than an exit waits for its servers, and shorter than the 5 s that stub resolvers wait. */
const TIMEOUT_MS = 4500;
const SEARCH = { timeoutMs: 3000, whileFailingMs: 1000, whileFewMs: 30_000 };
/** The weight of the latest query in an exit's moving averages. */
const EWMA_WEIGHT = 0.1;
/** Three losses in a row bring an exit below this. */
const MIN_ANSWER_RATE = 0.75;

const queryTopic = defineTopic({
  name: 'dns.query',
  request: field.bytes(HEADER_BYTES, MAX_QUERY_BYTES),
  reply: field.bytes(HEADER_BYTES, MAX_REPLY_BYTES),
});

export function serveAsExit(context: Context, forward: Forwarder): void {
  const { exit_allow } = context.options;
  const clients = new HashedBuckets(context, CLIENT_RATE, context.random() * 2 ** 32);
  const pending = new Quota(MAX_PENDING);
  context.use('messages').serve(queryTopic, async (bytes, { id }) => {
    if (!isListed(exit_allow, id)) throw new RequestFailed('this key is not in "exit_allow"');
    if (!clients.take(id.address)) throw new RequestFailed('too busy');
    const query = readQuery(new Uint8Array(bytes));
    if (!query || query.error !== undefined) throw new RequestFailed('that is no query');
    const forwarding = pending.run(id.address, () => forward(query));
    if (!forwarding) throw new RequestFailed('too busy');
    const reply = await forwarding;
    if (!reply) throw new RequestFailed('its servers do not answer');
    return reply;
  });
  context.watch('regex', (regex) => void regex.announce(EXIT_PATTERN));
}

interface Exit {
  readonly address: string;
  /** The share of recent queries that the exit answered. */
  answerRate: number;
  rttMs: number;
}

export class DnsExits {
  readonly inUse = new Set<Exit>();
  private readonly currentRegex: () => { service: Regex; scope: Scope } | undefined;
  private search = { at: -Infinity, done: Promise.resolve() };
  private isSearching = false;

  constructor(private readonly context: Context) {
    this.currentRegex = context.follow('regex');
  }

  async ask(query: Query): Promise<MaybeReply> {
    const { context } = this;
    const deadline = context.now() + TIMEOUT_MS;
    const known = this.weightedShuffle();
    if (known.length > 0) void this.refill(SEARCH.whileFewMs);
    let hasServerFailure = false;

    const askExit = async (exit: Exit): Promise<MaybeReply> => {
      const reply = await this.askOne(exit, query, deadline);
      hasServerFailure ||= reply !== undefined && rcodeOf(reply) === Rcode.ServerFailure;
      return reply;
    };
    const askNewExits = async (): Promise<MaybeReply> => {
      // SERVFAIL is most often the name's fault, which no search would mend.
      if (hasServerFailure) return undefined;
      const timeUp = context.scope.sleep(Math.max(0, deadline - context.now()));
      await Promise.race([this.refill(SEARCH.whileFailingMs), timeUp]);
      const found = this.weightedShuffle().filter((exit) => !known.includes(exit));
      return askStaggered(context.scope, found, STAGGER_MS, askExit);
    };
    const attempts = [...known.map((exit) => () => askExit(exit)), askNewExits];
    const reply = await askStaggered(context.scope, attempts, STAGGER_MS, (attempt) => attempt());
    return reply && forClient(query, reply);
  }

  /** The order is random, so that every exit stays measured. Reliable, near exits tend to be first. */
  private weightedShuffle(): Exit[] {
    const weightOf = ({ answerRate, rttMs }: Exit): number => answerRate ** 4 / (rttMs + 50);
    // Sorting by exponential variates puts each exit first with a chance proportional to its weight.
    return [...this.inUse]
      .map((exit) => ({ exit, wait: -Math.log(1 - this.context.random()) / weightOf(exit) }))
      .sort((a, b) => a.wait - b.wait)
      .map(({ exit }) => exit);
  }

  private async askOne(exit: Exit, query: Query, deadline: number): Promise<MaybeReply> {
    const { context } = this;
    const askedAt = context.now();
    if (askedAt >= deadline) return undefined;
    const received = await context
      .use('messages')
      .request(exit.address, queryTopic, query.bytes, { timeoutMs: deadline - askedAt })
      .catch(ignoreFailure);
    const reply = received && answers(received, query) ? received : undefined;
    // SERVFAIL may be the name's fault. The only exit that replies is better than none.
    const isLost = !reply || (rcodeOf(reply) === Rcode.Refused && this.inUse.size > 1);
    exit.answerRate += EWMA_WEIGHT * (Number(!isLost) - exit.answerRate);
    exit.rttMs += EWMA_WEIGHT * (context.now() - askedAt - exit.rttMs);
    if (exit.answerRate < MIN_ANSWER_RATE && this.inUse.delete(exit)) {
      context.log.warn(`the DNS exit ${exit.address} loses queries, so another is sought`);
    }
    return reply;
  }

  /** Searches unless a search began less than `pauseMs` ago. Resolves when the latest has ended. */
  private refill(pauseMs: number): Promise<void> {
    const now = this.context.now();
    const regex = this.currentRegex();
    const isDue = !this.isSearching && now - this.search.at > pauseMs;
    if (regex && isDue && this.inUse.size < EXITS_IN_USE) {
      this.isSearching = true;
      const done = this.find(regex.service, regex.scope);
      this.search = { at: now, done: done.finally(() => (this.isSearching = false)) };
    }
    return this.search.done;
  }

  private async find(regex: Regex, scope: Scope): Promise<void> {
    const { context } = this;
    const found: string[] = [];
    const running = regex.search(EXIT_PATTERN, { timeoutMs: SEARCH.timeoutMs }, (address, id) => {
      if (isListed(context.options.trust, id)) found.push(address);
    });
    await awaitStreaming(scope, running).catch(() => {});
    for (const address of shuffled(found, () => context.random())) {
      const isNew = ![...this.inUse].some((exit) => exit.address === address);
      if (isNew && this.inUse.size < EXITS_IN_USE) {
        this.inUse.add({ address, answerRate: 1, rttMs: 0 });
      }
    }
  }
}
