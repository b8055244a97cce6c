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
import { ExitPolicy, exitPolicyTopic } from '../common/ip/exit-protocol.ts';
import { Responders } from '../common/ip/uplink-monitor.ts';
import type { Regex } from '../regex/api.ts';
import { Exit, type ExitQuery } from './exit.ts';
import type { Context } from './manifest.ts';

const MAX_EXITS = 64;
const MAX_SEARCHES = 8;
const SEARCH_MS = 4000;
const SEARCH_RATE = { perSecond: 4, burst: 16 };
/** An exit that is silent for `suspect` is polled, and is lost unless it replies within `answer`. */
const SILENCE_MS = { suspect: 400, answer: 1400 };
const POLL_TIMEOUT_MS = 4000;
/** While there is traffic, each exit is polled this often, so that a standby is known to work. */
const REFRESH_MS = 10_000;
/** An exit that reports an outage is polled more often, so that traffic soon returns to it. */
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
    private readonly onExitUsable: () => void,
  ) {
    this.searchRate = new TokenBucket(context, SEARCH_RATE);
    this.searcher = context.follow('regex');
  }

  get usable(): Exit[] {
    return [...this.known.values()].filter(({ isUsable }) => isUsable);
  }

  /** The exits that can carry the flow: the most preferred first, and among equals the nearest. */
  ranked(query: ExitQuery): Exit[] {
    const rank = ({ key }: Exit): number =>
      query.trust.findIndex((one) => one === key || one === '*');
    return [...this.known.values()]
      .filter((exit) => exit.refusalReason(query) === undefined)
      .sort((a, b) => rank(a) - rank(b) || a.rttMs! - b.rttMs!);
  }

  best(query: ExitQuery): Exit | undefined {
    const ranked = this.ranked(query);
    return ranked.find((exit) => exit.degradedReason(query.address) === undefined) ?? ranked.at(0);
  }

  /** Polls an exit for its policy, unless that was done within `maxAgeMs`. */
  refresh(exit: Exit, maxAgeMs: number): Promise<void> {
    if (this.context.now() - exit.polledAt < maxAgeMs) return exit.pendingPoll ?? Promise.resolve();
    return this.poll(exit, POLL_TIMEOUT_MS);
  }

  /** Searches at intervals, so that a better exit or a standby is known before it is needed. */
  lookForMore(query: ExitQuery): void {
    if (this.context.now() - this.searchedAt < LOOK_FOR_MORE_MS) return;
    this.context.scope.spawn(() => this.search(query));
  }

  /** Resolves when the exits that announce the destination have been polled. */
  search(query: ExitQuery): Promise<void> {
    const searcher = this.searcher();
    if (!searcher) return Promise.resolve();
    const { service: regex, scope } = searcher;
    const text = regex.destinationText(formatIp(query.address), query.port);
    const name = [text, ...query.trust].join();
    const running = this.searches.get(name);
    if (running || this.searches.size >= MAX_SEARCHES || !this.searchRate.take()) {
      return running ?? Promise.all(this.searches.values()).then(() => {});
    }

    this.searchedAt = this.context.now();
    // An exit that is named by its key needs no search, which might miss a narrow policy.
    for (const key of query.trust.filter((one) => one !== '*')) {
      const id = this.context.use('crypto').nodeIdOf(parsePublicKey(key));
      if (id) this.exitOf(id);
    }
    // A lost exit may well answer again sooner than the DHT does.
    for (const exit of this.known.values()) {
      if (!exit.isUsable) void this.poll(exit, POLL_TIMEOUT_MS);
    }
    const polls: Promise<void>[] = [];
    const found = regex.search(text, { timeoutMs: SEARCH_MS }, (_address, id) => {
      const exit = isListed(query.trust, id) && this.exitOf(id);
      if (exit) polls.push(this.poll(exit, POLL_TIMEOUT_MS));
    });
    const done = awaitStreaming(scope, found)
      .catch(() => {})
      .then(() => Promise.all(polls))
      .then(() => void this.searches.delete(name));
    this.searches.set(name, done);
    return done;
  }

  /** Call it often while there is traffic. */
  check(): void {
    const now = this.context.now();
    for (const exit of this.known.values()) {
      const isSuspect = now - (exit.unansweredSince ?? now) > SILENCE_MS.suspect;
      if (isSuspect) void this.poll(exit, SILENCE_MS.answer);
      else void this.refresh(exit, exit.outages.length > 0 ? OUTAGE_REFRESH_MS : REFRESH_MS);
    }
  }

  private exitOf(id: NodeId): Exit | undefined {
    if (id.address === this.context.id.address) return undefined;
    if (this.known.has(id.address)) return this.known.get(id.address);
    if (this.known.size >= MAX_EXITS) {
      const useless = [...this.known.values()].find((one) => !one.policy && !one.pendingPoll);
      if (!useless) return undefined;
      this.known.delete(useless.id.address);
    }
    const exit = new Exit(this.context, id, this.responders);
    this.known.set(id.address, exit);
    return exit;
  }

  /** Never rejects. Joins a pending poll, unless this one has the short timeout for a suspect exit. */
  private poll(exit: Exit, timeoutMs: number): Promise<void> {
    if (exit.pendingPoll && timeoutMs !== SILENCE_MS.answer) return exit.pendingPoll;
    const pendingPoll = this.requestPolicy(exit, timeoutMs)
      .catch(this.context.scope.guard(this.context.scope.fail))
      .finally(() => exit.pendingPoll === pendingPoll && (exit.pendingPoll = undefined));
    return (exit.pendingPoll = pendingPoll);
  }

  private async requestPolicy(exit: Exit, timeoutMs: number): Promise<void> {
    const { context } = this;
    const { address } = exit.id;
    const polledAt = (exit.polledAt = context.now());
    const wasKnown = exit.policy !== undefined;
    exit.unansweredSince = undefined;
    try {
      const reply = await context
        .use('messages')
        .request(address, exitPolicyTopic, {}, { timeoutMs });
      exit.policy = new ExitPolicy(reply);
      exit.noteOutages(reply.outages ?? []);
      exit.rttMs = context.now() - polledAt;
    } catch (error) {
      if (!(error instanceof RequestFailed || error instanceof UsageError)) throw error;
      if (exit.policy) context.log.warn(`lost the exit ${address}: ${error.message}`);
      exit.policy = undefined;
      exit.problem = error.message;
      return;
    }
    if (!wasKnown) context.log.info(`found the exit ${address}`);
    if (exit.isUsable) this.onExitUsable();
  }
}
