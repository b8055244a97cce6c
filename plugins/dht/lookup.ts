/** One iterative walk towards a key, until the nearest nodes that answer have all been asked. */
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
import type { Local } from './local.ts';
import { findTopic, type FindReply, type FindRequest } from './wire.ts';

/** Queries under way while the walk still makes progress. At the end, all the nearest are asked at once. */
const PARALLEL = 3;
const MAX_CANDIDATES = 64;
const MAX_QUERIES = 96;
const MAX_PAGES = 64;
const LEAST_CONTACTS_WANTED = 6;

export interface Errand {
  readonly key: Uint8Array;
  /** How many of the nearest must have answered. */
  readonly width: number;
  /** Where to start, in place of the nearest nodes known. */
  readonly seeds?: readonly Contact[];
  /** What to ask besides contacts. Called for each request. */
  extras?(): Pick<FindRequest, 'get' | 'put' | 'fresh'>;
  onReply?(reply: FindReply, from: Contact, round: number): Promise<void>;
  /** The nearest nodes have answered, those that are slow aside. It may be called again. */
  onConverged?(): void;
  /** A limit has kept the walk from hearing all. */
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
  /** One that is "slow" no longer counts as under way. One that is "passed" lacks the block type. */
  state: 'new' | 'asked' | 'slow' | 'answered' | 'passed' | 'failed';
}

export function lookUp(local: Local, parent: Scope, errand: Errand): Promise<Outcome> {
  return parent.within(
    new Promise((resolve) => new Lookup(local, parent.child(), errand, resolve).step()),
  );
}

class Lookup {
  /** Nearest first. */
  private candidates: Candidate[];
  private readonly met = new Set<string>();
  private queries = 0;
  private hadFailures = false;
  private hadSilence = false;
  /** Whether a node stopped in the middle of its values, and whether another gave all of its own. */
  private hasBrokenAnswer = false;
  private hasWholeAnswer: boolean;

  constructor(
    private readonly local: Local,
    private readonly scope: Scope,
    private readonly errand: Errand,
    private readonly onEnd: (outcome: Outcome) => void,
  ) {
    // What is known already is from this node's own store.
    this.hasWholeAnswer = (errand.valueCount?.() ?? 0) > 0;
    const seeds = nearest(errand.key, errand.seeds ?? local.candidates, MAX_CANDIDATES / 2);
    this.candidates = seeds.map((contact) => ({ id: contact.id, contact, round: 1, state: 'new' }));
    for (const { id } of [local.context, ...seeds]) this.met.add(id.address);
  }

  step(): void {
    if (this.scope.closed) return;
    const { width, key } = this.errand;
    const inPlay = this.inPlay();
    const front = inPlay.slice(0, width);
    if (
      front.every(
        ({ state }) => state === 'answered' || (state === 'new' && this.queries >= MAX_QUERIES),
      )
    ) {
      if (front.some(({ state }) => state === 'new')) {
        this.errand.onLimit?.(`a lookup asks at most ${MAX_QUERIES} nodes`);
      }
      if (front.length > 0) this.errand.onConverged?.();
      const last = front.at(width - 1);
      const stragglers = this.candidates.filter(
        ({ state, id }) => state === 'slow' && (!last || compareDistance(key, id, last.id) < 0),
      );
      if (stragglers.length === 0 || (last && !this.errand.wantsStragglers?.())) this.finish();
      return;
    }

    const isConverged = front[0].state === 'answered';
    const underWay = inPlay.filter(({ state }) => state === 'asked').length;
    const wanted = front.filter(({ state }) => state === 'new');
    const chosen = isConverged
      ? wanted
      : this.preferred(inPlay).slice(0, Math.max(0, Math.min(wanted.length, PARALLEL - underWay)));
    for (const candidate of chosen.slice(0, MAX_QUERIES - this.queries)) this.ask(candidate);
  }

  private inPlay(): Candidate[] {
    return this.candidates.filter(
      ({ state }) => state === 'new' || state === 'asked' || state === 'answered',
    );
  }

  /** Among equally near ones, those that made quick progress before. */
  private preferred(inPlay: readonly Candidate[]): Candidate[] {
    const { table } = this.local;
    const bits = ({ id }: Candidate): number => sharedBits(this.errand.key, id);
    const unasked = inPlay.filter(({ state }) => state === 'new');
    return unasked.sort((a, b) => bits(b) - bits(a) || table.reachOf(b.id) - table.reachOf(a.id));
  }

  private ask(candidate: Candidate): void {
    this.queries++;
    candidate.state = 'asked';
    const cancelHedge = this.scope.after(this.local.table.hedgeAfterMs, () => {
      candidate.state = 'slow';
      this.local.context.counter('hedged').add();
      this.step();
    });
    // In the plugin's scope: even after the walk has ended, the table should learn how this went.
    this.local.context.scope.spawn(async () => {
      const state = await this.converse(candidate, cancelHedge).catch(ignoreFailure);
      cancelHedge();
      candidate.state = state ?? 'failed';
      if (!state) this.onFailure(candidate);
      this.step();
    });
  }

  private async converse(
    candidate: Candidate,
    cancelHedge: Cancel,
  ): Promise<'answered' | 'passed'> {
    const { local, errand } = this;
    const { id, round } = candidate;
    for (let page = 0; ; page++) {
      const width = page === 0 ? Math.max(LEAST_CONTACTS_WANTED, errand.width) : 0;
      const request = { ...local.sender, key: errand.key, width, ...errand.extras?.() };
      const valuesBefore = errand.valueCount?.();
      const askedAt = local.context.now();
      local.context.counter('queries').add();
      const reply = await local.messages
        .request(candidate.contact, findTopic, request, { timeoutMs: REQUEST_TIMEOUT_MS })
        .catch((error: unknown) => {
          this.hasBrokenAnswer ||= page > 0;
          this.hadSilence ||= !(error instanceof RequestFailed && error.isNotServed);
          throw error;
        });
      candidate.contact = local.meet(candidate, { contact: reply.contact, serves: true });
      if (page === 0) {
        // One that has begun to answer is heard out, however many pages it has.
        cancelHedge();
        candidate.state = 'asked';
        const rttMs = local.context.now() - askedAt;
        local.table.credit(id, rttMs, this.takeContacts(reply, candidate));
        if (!this.scope.closed) errand.onHop?.({ address: id.address, round, rttMs });
      }
      if (reply.status === 'unknown-type' || reply.status === 'bad-query') return 'passed';
      if (this.scope.closed) return 'answered';
      await errand.onReply?.(reply, candidate.contact, round);
      const isNews = errand.valueCount?.() !== valuesBefore;
      if (reply.status === 'done' || !isNews) {
        this.hasWholeAnswer ||= page > 0 || reply.values.length > 0;
        return 'answered';
      }
      if (page === MAX_PAGES) {
        errand.onLimit?.(`a lookup takes at most ${MAX_PAGES + 1} pages from one node`);
        return 'answered';
      }
    }
  }

  /**
   * Takes only contacts that bring the walk nearer: nearer than the node that named them, or than
   * the last of the front. Returns the bits gained.
   */
  private takeContacts(reply: FindReply, from: Candidate): number {
    const { key, width } = this.errand;
    const last = this.inPlay().at(width - 1);
    const isNearer = (id: NodeId, than?: Candidate): boolean =>
      !than || compareDistance(key, id, than.id) < 0;
    let progress = 0;
    for (const bytes of reply.nearest) {
      const contact = this.local.contacts.read(bytes);
      if (!contact || !(isNearer(contact.id, from) || isNearer(contact.id, last))) continue;
      progress = Math.max(progress, sharedBits(key, contact.id) - sharedBits(key, from.id));
      if (this.met.has(contact.id.address) || this.local.table.isResting(contact.id)) continue;
      this.met.add(contact.id.address);
      this.candidates.push({ id: contact.id, contact, round: from.round + 1, state: 'new' });
    }
    const sorted = nearest(key, this.candidates, Infinity);
    this.candidates = sorted.filter(({ state }, i) => i < MAX_CANDIDATES || state !== 'new');
    return progress;
  }

  private onFailure({ id, round }: Candidate): void {
    this.hadFailures = true;
    this.local.table.failed(id);
    if (!this.scope.closed) this.errand.onHop?.({ address: id.address, round, rttMs: null });
  }

  private finish(): void {
    // Values have several holders, so one that fails cannot spoil a get by itself.
    if (this.hasBrokenAnswer && !this.hasWholeAnswer) {
      this.errand.onLimit?.('a node broke off in the middle of its values');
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
