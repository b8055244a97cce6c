/**
 * Brahms (Bortnikov et al.) for one group. Each round pushes this node's contact to part of its
 * view and pulls from another part. The next view is drawn from the pushes, the pulls and the
 * history sample. Every contact received goes through the samplers, which samples come from.
 */
import {
  Timer,
  Backoff,
  ignoreFailure,
  shuffled,
  type Capabilities,
  type Contact,
  type PluginContext,
  type Scope,
  type Topic,
} from '../../core/index.ts';
import type { SampledGroup } from './api.ts';
import { MAX_SAMPLE, type manifest } from './manifest.ts';
import { PushLimiter } from './push-limiter.ts';
import { Samplers } from './samplers.ts';
import {
  MAX_VIEW,
  SAMPLED_PER_PULL,
  checkTopic,
  pullTopic,
  pushTopic,
  type Request,
} from './wire.ts';

export type Context = PluginContext<typeof manifest>;

/** Brahms' α, β and γ: the shares of a new view that come from each source. */
const SHARE = { push: 0.45, pull: 0.45, history: 0.1 };
const MIN_VIEW = 10;
const SAMPLERS = 2 * MAX_SAMPLE;
/** Every contact costs a handshake across the mesh, so a settled network has few rounds. */
const ROUND_MS = { first: 3000, last: 3600_000, growth: 2 };
/** `sample` first runs a round if the last is this old; sooner if too few nodes are known. */
const STALE_MS = { tooFew: 1000, always: 300_000 };
const REQUEST_TIMEOUT_MS = 3500;
/** `sample` replaces dead nodes in further passes. The last pass checks all that are left. */
const SAMPLE_PASSES = 3;

export interface GroupOptions {
  readonly tag: Uint8Array;
  /** Nodes to start from, which may or may not be members. */
  seeds(): Promise<Contact[]>;
  /** The group's size, if known. Otherwise the samplers' estimate is used. */
  size?(): number;
  onRound?(): void;
}

export class Group implements SampledGroup {
  readonly samplers: Samplers;
  view: Contact[] = [];
  private readonly contacts: Capabilities['contacts'];
  private readonly limiter = new PushLimiter();
  private readonly waits = new Backoff(ROUND_MS);
  private readonly timer: Timer;
  private round?: Promise<void>;
  private roundEndedAt = -Infinity;

  constructor(
    private readonly context: Context,
    readonly scope: Scope,
    private readonly config: GroupOptions,
  ) {
    const crypto = context.use('crypto');
    const secret = crypto.randomBytes(32);
    this.contacts = context.use('contacts');
    this.samplers = new Samplers(SAMPLERS, (data) => crypto.hmacSha256(secret, data));
    this.timer = new Timer(scope, () => scope.spawn(() => this.runScheduledRound()));
    this.restart();
  }

  get viewSize(): number {
    const size = this.config.size?.() ?? this.samplers.seen;
    return Math.min(MAX_VIEW, Math.max(MIN_VIEW, Math.ceil(Math.cbrt(size))));
  }

  /** Returns to frequent rounds. */
  restart(): void {
    this.waits.reset();
    this.timer.set(ROUND_MS.first * this.context.random());
  }

  peek(count: number): Contact[] {
    return this.draw(this.samplers.contacts, count);
  }

  async sample(count: number): Promise<Contact[]> {
    await this.refreshFor(count);
    const untried = this.peek(SAMPLERS);
    const alive: Contact[] = [];
    for (let pass = 1; pass <= SAMPLE_PASSES && alive.length < count; pass++) {
      const tried = untried.splice(0, pass < SAMPLE_PASSES ? count - alive.length : SAMPLERS);
      const answers = await Promise.all(tried.map((contact) => this.ask(contact, checkTopic)));
      alive.push(...tried.filter((_, i) => answers[i] !== undefined));
    }
    return alive.slice(0, count);
  }

  onPush(contact: Contact): void {
    if (!this.limiter.add(contact)) this.context.counter('pushes_from_flooders').add();
  }

  /**
   * Returns this node, its view and some samples, if their versions suit the requester. Pushes bias
   * a view, so views alone would spread every flooder long before most honest nodes.
   */
  onPull(requester: Contact): Uint8Array[] {
    const others = this.distinct([...this.view, ...this.peek(SAMPLERS)]).filter(
      (contact) => contact.suits(requester.versions) && contact.id.address !== requester.id.address,
    );
    const reply = [this.contacts.own(), ...others].slice(0, this.pullSize);
    return reply.map((contact) => contact.toBytes());
  }

  /** These rounds send checks in place of pushes, or frequent sampling would look like a flood. */
  private async refreshFor(count: number): Promise<void> {
    const staleMs = this.samplers.contacts.length < count ? STALE_MS.tooFew : STALE_MS.always;
    if (this.context.now() - this.roundEndedAt >= staleMs) await this.runRound(checkTopic);
    // The first seeds, saved before a restart, may all have gone.
    if (this.samplers.contacts.length === 0) await this.runRound(checkTopic);
  }

  private async runScheduledRound(): Promise<void> {
    await this.round;
    await this.runRound(pushTopic);
    this.timer.setIfIdle(this.waits.next() * (0.5 + this.context.random()));
  }

  private runRound(pushOrCheck: Topic<Request, null>): Promise<void> {
    this.round ??= this.gossip(pushOrCheck).finally(() => {
      this.round = undefined;
      this.roundEndedAt = this.context.now();
    });
    return this.round;
  }

  private async gossip(pushOrCheck: Topic<Request, null>): Promise<void> {
    const { viewSize } = this;
    // Even a full view takes one seed, or two networks that merge would never mix.
    const seedsWanted = this.view.length < viewSize / 2 ? viewSize : 1;
    const seeds = this.draw(this.distinct(await this.config.seeds()), seedsWanted);
    this.view = this.distinct([...this.view, ...seeds]);

    // A leaf does not push, so it gets into no view and is asked nothing.
    const pushes = this.contacts.isLeaf() ? [] : this.draw(this.view, this.share('push'));
    const pulls = this.draw(this.view, this.share('pull'));
    const [replies] = await Promise.all([
      Promise.all(pulls.map((contact) => this.ask(contact, pullTopic))),
      ...pushes.map((contact) => this.ask(contact, pushOrCheck)),
      ...this.peek(1).map((contact) => this.ask(contact, checkTopic)),
    ]);

    // A long reply must not count for more than an honest one.
    const offered = replies.flatMap((reply) => reply?.slice(0, this.pullSize) ?? []);
    const pulled = this.distinct(offered.flatMap((bytes) => this.contacts.read(bytes) ?? []));
    const pushed = this.limiter.endRound(this.share('push'));
    if (!pushed) this.context.counter('rounds_flooded').add();
    for (const contact of [...(pushed ?? []), ...pulled]) this.samplers.offer(contact);
    this.renewView(pushed ?? [], pulled);
    this.context.counter('rounds').add();
    this.config.onRound?.();
  }

  /** If pushes are missing or were ignored, the pulls and then the old view fill the gap. */
  private renewView(pushed: readonly Contact[], pulled: readonly Contact[]): void {
    const chosen = [
      ...this.draw(pushed, this.share('push')),
      ...this.peek(this.share('history')),
      ...this.draw(pulled, this.viewSize),
      ...this.view,
    ];
    this.view = this.distinct(chosen).slice(0, this.viewSize);
  }

  /** A node that fails to answer is dead or not a member, and is forgotten. */
  private async ask<Reply>(
    contact: Contact,
    topic: Topic<Request, Reply>,
  ): Promise<Reply | undefined> {
    const body = { group: this.config.tag, contact: this.contacts.own().toBytes() };
    const options = { scope: this.scope, timeoutMs: REQUEST_TIMEOUT_MS };
    const reply = await this.context
      .use('messages')
      .request(contact, topic, body, options)
      .catch(ignoreFailure);
    if (reply !== undefined) {
      this.samplers.offer(contact);
    } else {
      this.samplers.remove(contact.id);
      this.view = this.view.filter(({ id }) => id.address !== contact.id.address);
    }
    return reply;
  }

  private get pullSize(): number {
    return 1 + this.viewSize * (1 + SAMPLED_PER_PULL);
  }

  private share(kind: keyof typeof SHARE): number {
    return Math.ceil(SHARE[kind] * this.viewSize);
  }

  private draw(contacts: readonly Contact[], count: number): Contact[] {
    return shuffled(contacts, () => this.context.random()).slice(0, count);
  }

  /** Removes this node and duplicates, and keeps the order. */
  private distinct(contacts: readonly Contact[]): Contact[] {
    const seen = new Set([this.context.id.address]);
    return contacts.filter(({ id }) => seen.size < seen.add(id.address).size);
  }
}
