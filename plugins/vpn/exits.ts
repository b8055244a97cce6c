/** The exits that this node has found: their policies, and whether they still answer. */
import {
  RequestFailed,
  TokenBucket,
  UsageError,
  awaitStreaming,
  formatIp,
  isListed,
  parsePublicKey,
  type NodeId,
  type Scope,
} from '../../core/index.ts';
import { ExitPolicy, Responders, exitTermsTopic } from '../common/ip/exits.ts';
import type { Regex } from '../regex/api.ts';
import { Exit, type Need } from './exit.ts';
import type { Context } from './manifest.ts';

const MAX_EXITS = 64;
const MAX_SEARCHES = 8;
const SEARCH_MS = 4000;
const SEARCH_RATE = { perSecond: 4, burst: 16 };
/** An exit that sends nothing back is asked after the first time, and given up after the second. */
const SILENCE_MS = { suspect: 400, answer: 1400 };
const FIRST_ANSWER_MS = 4000;
/** While there is traffic, each exit is asked this often, so that a spare is known to work. */
const REFRESH_MS = 10_000;
/** One that reports an outage is asked more often, so that traffic soon returns to it. */
const OUTAGE_REFRESH_MS = 3000;
const LOOK_FOR_MORE_MS = 30_000;

export class Exits {
  readonly known = new Map<string, Exit>();
  readonly responders = new Responders();
  private readonly searcher: () => { service: Regex; scope: Scope } | undefined;
  private readonly searches = new Map<string, Promise<void>>();
  private readonly searchRate: TokenBucket;
  private searchedAt = -Infinity;

  constructor(
    private readonly context: Context,
    /** An exit has become usable. */
    private readonly onGain: () => void,
  ) {
    this.searchRate = new TokenBucket(context, SEARCH_RATE);
    this.searcher = context.follow('regex');
  }

  get usable(): Exit[] {
    return [...this.known.values()].filter(({ isUsable }) => isUsable);
  }

  /** Those that will do: the most preferred first, and among equals the nearest. */
  ranked(need: Need): Exit[] {
    const rank = ({ key }: Exit): number =>
      need.trust.findIndex((one) => one === key || one === '*');
    return [...this.known.values()]
      .filter((exit) => exit.objectionTo(need) === undefined)
      .sort((a, b) => rank(a) - rank(b) || a.rttMs! - b.rttMs!);
  }

  best(need: Need): Exit | undefined {
    const ranked = this.ranked(need);
    return ranked.find((exit) => exit.drawbackFor(need.address) === undefined) ?? ranked.at(0);
  }

  /** Asks an exit for its terms again, unless that was done within `maxAgeMs`. */
  refresh(exit: Exit, maxAgeMs: number): Promise<void> {
    if (this.context.now() - exit.askedAt < maxAgeMs) return exit.asking ?? Promise.resolve();
    return this.ask(exit, FIRST_ANSWER_MS);
  }

  /** Now and then, so that a better exit or a spare is known before it is needed. */
  lookForMore(need: Need): void {
    if (this.context.now() - this.searchedAt < LOOK_FOR_MORE_MS) return;
    this.context.scope.spawn(() => this.search(need));
  }

  /** Resolves when those that announce the destination have been asked for their terms. */
  search(need: Need): Promise<void> {
    const searcher = this.searcher();
    if (!searcher) return Promise.resolve();
    const { service: regex, scope } = searcher;
    const text = regex.destinationText(formatIp(need.address), need.port);
    const name = [text, ...need.trust].join();
    const running = this.searches.get(name);
    if (running || this.searches.size >= MAX_SEARCHES || !this.searchRate.take()) {
      return running ?? Promise.all(this.searches.values()).then(() => {});
    }

    this.searchedAt = this.context.now();
    // An exit that is named by its key needs no search, which might miss a narrow policy.
    for (const key of need.trust.filter((one) => one !== '*')) {
      const id = this.context.use('crypto').nodeIdOf(parsePublicKey(key));
      if (id) this.exitOf(id);
    }
    // One that was lost may well answer again sooner than the DHT does.
    for (const exit of this.known.values()) {
      if (!exit.isUsable) void this.ask(exit, FIRST_ANSWER_MS);
    }
    const asked: Promise<void>[] = [];
    const found = regex.search(text, { timeoutMs: SEARCH_MS }, (_address, id) => {
      const exit = isListed(need.trust, id) && this.exitOf(id);
      if (exit) asked.push(this.ask(exit, FIRST_ANSWER_MS));
    });
    const done = awaitStreaming(scope, found)
      .catch(() => {})
      .then(() => Promise.all(asked))
      .then(() => void this.searches.delete(name));
    this.searches.set(name, done);
    return done;
  }

  /** Call it often while there is traffic. */
  check(): void {
    const now = this.context.now();
    for (const exit of this.known.values()) {
      const isSuspect = now - (exit.unansweredSince ?? now) > SILENCE_MS.suspect;
      if (isSuspect) void this.ask(exit, SILENCE_MS.answer);
      else void this.refresh(exit, exit.outages.length > 0 ? OUTAGE_REFRESH_MS : REFRESH_MS);
    }
  }

  private exitOf(id: NodeId): Exit | undefined {
    if (id.address === this.context.id.address) return undefined;
    if (!this.known.has(id.address) && this.known.size >= MAX_EXITS) {
      const useless = [...this.known.values()].find(({ policy, asking }) => !policy && !asking);
      if (!useless) return undefined;
      this.known.delete(useless.id.address);
    }
    if (!this.known.has(id.address)) {
      this.known.set(id.address, new Exit(this.context, id, this.responders));
    }
    return this.known.get(id.address);
  }

  /** It never rejects. A slow question does not hold up an urgent one. */
  private ask(exit: Exit, timeoutMs: number): Promise<void> {
    if (exit.asking && timeoutMs !== SILENCE_MS.answer) return exit.asking;
    const asking = this.requestTerms(exit, timeoutMs)
      .catch(this.context.scope.guard(this.context.scope.fail))
      .finally(() => exit.asking === asking && (exit.asking = undefined));
    return (exit.asking = asking);
  }

  private async requestTerms(exit: Exit, timeoutMs: number): Promise<void> {
    const { context } = this;
    const { address } = exit.id;
    const askedAt = (exit.askedAt = context.now());
    const wasKnown = exit.policy !== undefined;
    exit.unansweredSince = undefined;
    try {
      const terms = await context
        .use('messages')
        .request(address, exitTermsTopic, {}, { timeoutMs });
      exit.policy = new ExitPolicy(terms);
      exit.noteOutages(terms.outages ?? []);
      exit.rttMs = context.now() - askedAt;
    } catch (error) {
      if (!(error instanceof RequestFailed || error instanceof UsageError)) throw error;
      if (exit.policy) context.log.warn(`lost the exit ${address}: ${error.message}`);
      exit.policy = undefined;
      exit.problem = error.message;
      return;
    }
    if (!wasKnown) context.log.info(`found the exit ${address}`);
    if (exit.isUsable) this.onGain();
  }
}
