/**
 * UDP hole punching between nodes that talk through a relay. As in ICE, the one behind a NAT offers
 * its candidates; the other opens its NAT towards them and answers with its own; then both dial.
 */
import * as v from 'valibot';
import {
  Backoff,
  KeyedBuckets,
  LruMap,
  RequestFailed,
  TokenBucket,
  defineTopic,
  formatHostPort,
  ignoreFailure,
  shuffled,
  type DynamicPeer,
  type HostPort,
  type NodeId,
  type Scope,
} from '../../core/index.ts';
import type { UdpService } from '../udp/manifest.ts';
import type { Context } from './manifest.ts';
import {
  Candidates,
  MAX_CANDIDATES,
  UDP,
  reachable,
  type ReflexiveAddresses,
  type Observation,
} from './reflexive.ts';

/** Each role has its own limit and rate, so that others' offers cannot crowd out this node's. */
const MAX_SHORTCUTS = 32;
const MAX_REMEMBERED = 256;
const ATTEMPTS = { perSecond: 1, burst: 8 };
const ANSWERS_PER_OFFERER = { perSecond: 0.2, burst: 3 };
const RETRY_MS = { first: 15_000, last: 600_000, growth: 2 };
const CONNECT_TIMEOUT_MS = 8000;
/** Passes this node's NAT but not the other's, where an early packet would take the port. */
const PUNCH_TTL = 2;
/** By then the offerer has had the answer, and has opened its NAT by dialling. */
const ANSWERER_WAITS_MS = 1500;
const IDLE = { everyMs: 60_000, bytes: 2000 };
/** A shortcut is then remade with fresh candidates. The core ends it sooner if its route goes. */
const LIFETIME_MS = 600_000;

const Offer = v.object({ addresses: Candidates });
const shortcutTopic = defineTopic({ name: 'nat.shortcut', request: Offer, reply: Offer });

type Role = 'offerer' | 'answerer';

interface Shortcut {
  readonly role: Role;
  readonly scope: Scope;
  readonly peer: DynamicPeer;
  isDialling: boolean;
}

export class Shortcuts {
  private readonly open = new Map<string, Shortcut>();
  private readonly retries = new LruMap<string, Backoff>(MAX_REMEMBERED);
  private readonly attempts: Record<Role, TokenBucket>;
  private readonly offerers: KeyedBuckets;

  constructor(
    private readonly context: Context,
    private readonly scope: Scope,
    private readonly udp: UdpService,
    private readonly reflexive: ReflexiveAddresses,
    private readonly mapped: () => HostPort | undefined,
  ) {
    this.attempts = {
      offerer: new TokenBucket(context, ATTEMPTS),
      answerer: new TokenBucket(context, ATTEMPTS),
    };
    this.offerers = new KeyedBuckets(context, ANSWERS_PER_OFFERER);
  }

  static serve(context: Context, current: () => Shortcuts | undefined): void {
    context.use('mesh').onFlow((id) => current()?.onFlow(id));
    context.use('messages').serve(shortcutTopic, ({ addresses }, from) => {
      const shortcuts = current();
      if (!shortcuts) throw new RequestFailed('shortcuts are off');
      return shortcuts.answer(from.id, reachable(addresses));
    });
  }

  get up(): string[] {
    return [...this.open].filter(([, { peer }]) => peer.isUp).map(([address]) => address);
  }

  private onFlow(id: NodeId): void {
    if (!this.open.has(id.address)) this.scope.spawn(() => this.ask(id));
  }

  private async ask(id: NodeId): Promise<void> {
    const observation = await this.scope.within(this.reflexive.learn());
    // A node with no NAT makes no offer: if it has no direct link, that is by its owner's choice.
    if (observation.translated.length === 0 || this.open.has(id.address) || !this.isDue(id)) return;
    const shortcut = this.begin(id, 'offerer');
    if (!shortcut) return;
    const offer = { addresses: this.gatherCandidates(observation, []) };
    const messages = this.context.use('messages');
    const reply = await messages.request(id.address, shortcutTopic, offer).catch(ignoreFailure);
    if (reply) this.dial(shortcut, reachable(reply.addresses));
    else shortcut.scope.close();
  }

  private async answer(id: NodeId, remote: HostPort[]): Promise<v.InferOutput<typeof Offer>> {
    if (!this.offerers.take(id.address)) throw new RequestFailed('asked too often');
    const observation = await this.reflexive.learn();
    const known = this.open.get(id.address);
    const shortcut = known ? this.attempts.answerer.take() && known : this.begin(id, 'answerer');
    if (!shortcut) throw new RequestFailed('no room for a shortcut now');
    for (const address of remote) this.udp.sendShortLived(address, PUNCH_TTL);
    shortcut.scope.after(ANSWERER_WAITS_MS, () => this.dial(shortcut, remote));
    return { addresses: this.gatherCandidates(observation, remote) };
  }

  private dial(shortcut: Shortcut, addresses: readonly HostPort[]): void {
    if (shortcut.isDialling || shortcut.peer.isUp) return;
    shortcut.isDialling = true;
    shortcut.peer.dial(addresses.map((address) => UDP + formatHostPort(address)));
  }

  /** A node behind the same NAT also gets host candidates, since few NATs support hairpinning. */
  private gatherCandidates(
    { observed, translated }: Observation,
    remote: readonly HostPort[],
  ): string[] {
    const sharesNat = translated.some(({ host }) => remote.some((other) => other.host === host));
    const hostCandidates = this.udp.listeners().flatMap(({ host, port }) => {
      const hosts = host === '0.0.0.0' ? this.context.use('network').localAddresses() : [];
      return hosts.filter((one) => !one.includes(':')).map((one) => ({ host: one, port }));
    });
    // There may be more host candidates than an offer holds. They must not crowd out the
    // reflexive ones, and each attempt draws them anew.
    const drawn = sharesNat ? shuffled(hostCandidates, () => this.context.random()) : [];
    const all = [this.mapped() ?? [], alternate(drawn, observed)].flat();
    return reachable(all.map(formatHostPort)).slice(0, MAX_CANDIDATES).map(formatHostPort);
  }

  private isDue({ address }: NodeId): boolean {
    const retry = this.retries.get(address) ?? new Backoff(RETRY_MS);
    this.retries.set(address, retry);
    return retry.isDue(this.context.now());
  }

  private begin(id: NodeId, role: Role): Shortcut | undefined {
    const alike = [...this.open.values()].filter((shortcut) => shortcut.role === role);
    if (this.scope.closed || alike.length >= MAX_SHORTCUTS || !this.attempts[role].take()) {
      return undefined;
    }
    const onDown = (): void => scope.close();
    const peer = this.context.use('links').invite({ id, isShortcut: true, onDown });
    if (!peer) return undefined;
    const scope = this.scope.child();
    const shortcut = { role, scope, peer, isDialling: false };
    this.open.set(id.address, shortcut);
    scope.defer(() => {
      this.open.delete(id.address);
      // This node may have moved, and that may be why it ended.
      this.reflexive.forget();
      peer.end();
    });
    this.watch(id, shortcut);
    return shortcut;
  }

  private watch({ address }: NodeId, { scope, peer }: Shortcut): void {
    scope.after(CONNECT_TIMEOUT_MS, () => {
      this.context.counter(peer.isUp ? 'shortcuts_made' : 'shortcuts_failed').add();
      if (peer.isUp) this.retries.delete(address);
      else scope.close();
    });
    let bytesBefore = 0;
    scope.every(IDLE.everyMs, () => {
      if (peer.bytes - bytesBefore < IDLE.bytes) scope.close();
      bytesBefore = peer.bytes;
    });
    scope.after(LIFETIME_MS, () => scope.close());
  }
}

/** The items of both lists, taken from each in turn. */
function alternate<T>(first: readonly T[], second: readonly T[]): T[] {
  const length = Math.max(first.length, second.length);
  return Array.from({ length }, (_, i) => [first.slice(i, i + 1), second.slice(i, i + 1)]).flat(2);
}
