/** Kademlia's iterative lookup. It ends once the nearest live nodes have all answered. */
import {
  RequestFailed,
  ignoreFailure,
  type Cancel,
  type Contact,
  type NodeId,
  type Scope,
} from '../../core/index.ts';
import type { Hop } from './api.ts';
import { compareDistance, nearest, sharedBits } from './distance.ts';
import { REQUEST_TIMEOUT_MS } from './limits.ts';
import type { LocalNode } from './local.ts';
import { findTopic, type FindReply, type FindRequest } from './wire.ts';

/** Kademlia's α: queries in flight. Once the lookup converges, all the nearest are asked. */
const ALPHA = 3;
const MAX_CANDIDATES = 64;
const MAX_QUERIES = 96;
const MAX_PAGES = 64;
const LEAST_CONTACTS_WANTED = 6;

export interface LookupOptions {
  readonly key: Uint8Array;
  /** How many of the nearest nodes must answer: Kademlia's k. */
  readonly width: number;
  /** Where to start, in place of the nearest nodes known. */
  readonly seeds?: readonly Contact[];
  /** Further fields of the request. Called for each request. */
  extras?(): Pick<FindRequest, 'get' | 'put' | 'fresh'>;
  onReply?(reply: FindReply, from: Contact, round: number): Promise<void>;
  /** The nearest nodes have answered, except for slow ones. It may be called more than once. */
  onConverged?(): void;
  /** A limit has kept the lookup from collecting every value. */
  onLimit?(reason: string): void;
  /** How many values are known. A node that has more is asked again only while this grows. */
  valueCount?(): number;
  onHop?(hop: Hop): void;
  /** Whether nearer nodes that are slow to answer are still worth waiting for. */
  wantsStragglers?(): boolean;
}

export interface Outcome {
  /** Nearest first. */
  readonly answered: Contact[];
  readonly hadFailures: boolean;
  /** Whether a node that may run the DHT gave no answer. */
  readonly hadSilence: boolean;
}

interface Candidate {
  readonly id: NodeId;
  contact: Contact;
  readonly round: number;
  /**
   * A "slow" query has been hedged, and no longer counts as in flight. A "skipped" node lacks the
   * block type, or refused the query.
   */
  state: 'new' | 'asked' | 'slow' | 'answered' | 'skipped' | 'failed';
}

export function lookUp(local: LocalNode, parent: Scope, options: LookupOptions): Promise<Outcome> {
  return parent.within(
    new Promise((resolve) => new Lookup(local, parent.child(), options, resolve).step()),
  );
}

class Lookup {
  /** Nearest first. */
  private candidates: Candidate[];
  private readonly known = new Set<string>();
  private queries = 0;
  private hadFailures = false;
  private hadSilence = false;
  /** Whether some node failed between two pages, and whether some node gave all of its values. */
  private hasBrokenAnswer = false;
  private hasWholeAnswer: boolean;

  constructor(
    private readonly local: LocalNode,
    private readonly scope: Scope,
    private readonly options: LookupOptions,
    private readonly onEnd: (outcome: Outcome) => void,
  ) {
    // Values that are known at the start came from this node's own store.
    this.hasWholeAnswer = (options.valueCount?.() ?? 0) > 0;
    const seeds = nearest(options.key, options.seeds ?? local.candidates, MAX_CANDIDATES / 2);
    this.candidates = seeds.map((contact) => ({ id: contact.id, contact, round: 1, state: 'new' }));
    for (const { id } of [local.context, ...seeds]) this.known.add(id.address);
  }

  step(): void {
    if (this.scope.closed) return;
    const { width, key } = this.options;
    const live = this.live();
    const shortlist = live.slice(0, width);
    if (
      shortlist.every(
        ({ state }) => state === 'answered' || (state === 'new' && this.queries >= MAX_QUERIES),
      )
    ) {
      if (shortlist.some(({ state }) => state === 'new')) {
        this.options.onLimit?.(`a lookup asks at most ${MAX_QUERIES} nodes`);
      }
      if (shortlist.length > 0) this.options.onConverged?.();
      const last = shortlist.at(width - 1);
      const stragglers = this.candidates.filter(
        ({ state, id }) => state === 'slow' && (!last || compareDistance(key, id, last.id) < 0),
      );
      if (stragglers.length === 0 || (last && !this.options.wantsStragglers?.())) this.finish();
      return;
    }

    const isConverged = shortlist[0].state === 'answered';
    const inFlight = live.filter(({ state }) => state === 'asked').length;
    const wanted = shortlist.filter(({ state }) => state === 'new');
    const chosen = isConverged
      ? wanted
      : this.preferred(live).slice(0, Math.max(0, Math.min(wanted.length, ALPHA - inFlight)));
    for (const candidate of chosen.slice(0, MAX_QUERIES - this.queries)) this.ask(candidate);
  }

  private live(): Candidate[] {
    return this.candidates.filter(
      ({ state }) => state === 'new' || state === 'asked' || state === 'answered',
    );
  }

  /** The unasked candidates, nearest first. Among equally near ones, the higher score wins. */
  private preferred(live: readonly Candidate[]): Candidate[] {
    const { table } = this.local;
    const bits = ({ id }: Candidate): number => sharedBits(this.options.key, id);
    const unasked = live.filter(({ state }) => state === 'new');
    return unasked.sort((a, b) => bits(b) - bits(a) || table.scoreOf(b.id) - table.scoreOf(a.id));
  }

  private ask(candidate: Candidate): void {
    this.queries++;
    candidate.state = 'asked';
    const cancelHedge = this.scope.after(this.local.table.hedgeAfterMs, () => {
      candidate.state = 'slow';
      this.local.context.counter('hedged').add();
      this.step();
    });
    // In the plugin's scope, so that the k-buckets learn the outcome even after the lookup ends.
    this.local.context.scope.spawn(async () => {
      const state = await this.queryPages(candidate, cancelHedge).catch(ignoreFailure);
      cancelHedge();
      candidate.state = state ?? 'failed';
      if (!state) this.onFailure(candidate);
      this.step();
    });
  }

  private async queryPages(
    candidate: Candidate,
    cancelHedge: Cancel,
  ): Promise<'answered' | 'skipped'> {
    const { local, options } = this;
    const { id, round } = candidate;
    for (let page = 0; ; page++) {
      const width = page === 0 ? Math.max(LEAST_CONTACTS_WANTED, options.width) : 0;
      const request = { ...local.sender, key: options.key, width, ...options.extras?.() };
      const valuesBefore = options.valueCount?.();
      const askedAt = local.context.now();
      local.context.counter('queries').add();
      const reply = await local.messages
        .request(candidate.contact, findTopic, request, { timeoutMs: REQUEST_TIMEOUT_MS })
        .catch((error: unknown) => {
          this.hasBrokenAnswer ||= page > 0;
          this.hadSilence ||= !(error instanceof RequestFailed && error.isNotServed);
          throw error;
        });
      candidate.contact = local.noteSender(candidate, { contact: reply.contact, serves: true });
      if (page === 0) {
        // A node that has begun to answer is waited for, however many pages it has.
        cancelHedge();
        candidate.state = 'asked';
        const rttMs = local.context.now() - askedAt;
        local.table.onResponse(id, rttMs, this.takeContacts(reply, candidate));
        if (!this.scope.closed) options.onHop?.({ address: id.address, round, rttMs });
      }
      if (reply.status === 'unknown-type' || reply.status === 'bad-query') return 'skipped';
      if (this.scope.closed) return 'answered';
      await options.onReply?.(reply, candidate.contact, round);
      const hasNewValues = options.valueCount?.() !== valuesBefore;
      if (reply.status === 'done' || !hasNewValues) {
        this.hasWholeAnswer ||= page > 0 || reply.values.length > 0;
        return 'answered';
      }
      if (page === MAX_PAGES) {
        options.onLimit?.(`a lookup takes at most ${MAX_PAGES + 1} pages from one node`);
        return 'answered';
      }
    }
  }

  /**
   * Takes only contacts that make progress: those nearer than the node that named them, or than the
   * last of the shortlist. Returns the bits gained.
   */
  private takeContacts(reply: FindReply, from: Candidate): number {
    const { key, width } = this.options;
    const last = this.live().at(width - 1);
    const isNearer = (id: NodeId, than?: Candidate): boolean =>
      !than || compareDistance(key, id, than.id) < 0;
    let progress = 0;
    for (const bytes of reply.nearest) {
      const contact = this.local.contacts.read(bytes);
      if (!contact || !(isNearer(contact.id, from) || isNearer(contact.id, last))) continue;
      progress = Math.max(progress, sharedBits(key, contact.id) - sharedBits(key, from.id));
      if (this.known.has(contact.id.address) || this.local.table.isBackingOff(contact.id)) continue;
      this.known.add(contact.id.address);
      this.candidates.push({ id: contact.id, contact, round: from.round + 1, state: 'new' });
    }
    const sorted = nearest(key, this.candidates, Infinity);
    this.candidates = sorted.filter(({ state }, i) => i < MAX_CANDIDATES || state !== 'new');
    return progress;
  }

  private onFailure({ id, round }: Candidate): void {
    this.hadFailures = true;
    this.local.table.onFailure(id);
    if (!this.scope.closed) this.options.onHop?.({ address: id.address, round, rttMs: null });
  }

  private finish(): void {
    // Values have several holders, so one that fails cannot spoil a get by itself.
    if (this.hasBrokenAnswer && !this.hasWholeAnswer) {
      this.options.onLimit?.('a node broke off in the middle of its values');
    }
    this.scope.close();
    const answered = this.candidates
      .filter(({ state }) => state === 'answered')
      .map(({ contact }) => contact);
    const hasSlow = this.candidates.some(({ state }) => state === 'slow');
    this.onEnd({
      answered,
      hadFailures: this.hadFailures || hasSlow,
      hadSilence: this.hadSilence || hasSlow,
    });
  }
}
