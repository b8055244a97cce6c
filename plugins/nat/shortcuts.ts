/**
 * Direct links between nodes that talk through a relay. The one behind a NAT sends its addresses
 * over the mesh; the other opens its own NAT towards them and answers with its own; then both dial.
 */
import * as v from 'valibot';
import {
  Backoff,
  KeyedBuckets,
  RequestFailed,
  TokenBucket,
  defineTopic,
  formatHostPort,
  ignoreFailure,
  shuffled,
  type Guest,
  type HostPort,
  type NodeId,
  type Scope,
} from '../../core/index.ts';
import type { UdpService } from '../udp/manifest.ts';
import {
  Addresses,
  MAX_ADDRESSES,
  UDP,
  reachable,
  type Context,
  type Outside,
  type View,
} from './outside.ts';

/** Those that this node asks for, and those that others do, are counted and paced apart. */
const MAX_SHORTCUTS = 32;
const MAX_REMEMBERED = 256;
const ATTEMPTS = { perSecond: 1, burst: 8 };
const ANSWERS_PER_ASKER = { perSecond: 0.2, burst: 3 };
const RETRY_MS = { first: 15_000, last: 600_000, growth: 2 };
const GIVE_UP_MS = 8000;
/** Past this node's own NAT, but short of the other's, where an early packet would take the port. */
const OPENING_HOPS = 2;
/** By then the asker has had the answer, and has opened its NAT by dialling. */
const ANSWERER_WAITS_MS = 1500;
const IDLE = { everyMs: 60_000, bytes: 2000 };
/** It is then asked for again, with fresh addresses. The core ends it sooner if the mesh path goes. */
const LIFETIME_MS = 600_000;

const Offer = v.object({ addresses: Addresses });
const shortcutTopic = defineTopic({ name: 'nat.shortcut', request: Offer, reply: Offer });

type Role = 'asker' | 'answerer';

interface Shortcut {
  readonly role: Role;
  readonly scope: Scope;
  readonly guest: Guest;
  isDialling: boolean;
}

export class Shortcuts {
  private readonly open = new Map<string, Shortcut>();
  /** By address, the least recently tried first. */
  private readonly retries = new Map<string, Backoff>();
  private readonly attempts: Record<Role, TokenBucket>;
  private readonly askers: KeyedBuckets;

  constructor(
    private readonly context: Context,
    private readonly scope: Scope,
    private readonly udp: UdpService,
    private readonly outside: Outside,
    private readonly mapped: () => HostPort | undefined,
  ) {
    this.attempts = {
      asker: new TokenBucket(context, ATTEMPTS),
      answerer: new TokenBucket(context, ATTEMPTS),
    };
    this.askers = new KeyedBuckets(context, ANSWERS_PER_ASKER);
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
    return [...this.open].filter(([, { guest }]) => guest.isUp).map(([address]) => address);
  }

  private onFlow(id: NodeId): void {
    if (!this.open.has(id.address)) this.scope.spawn(() => this.ask(id));
  }

  private async ask(id: NodeId): Promise<void> {
    const view = await this.scope.within(this.outside.learn());
    // Nodes that could dial each other, and do not, have chosen so.
    if (view.outside.length === 0 || this.open.has(id.address) || !this.isDue(id)) return;
    const shortcut = this.begin(id, 'asker');
    if (!shortcut) return;
    const offer = { addresses: this.ownAddresses(view, []) };
    const reply = await this.context
      .use('messages')
      .request(id.address, shortcutTopic, offer)
      .catch(ignoreFailure);
    if (reply) this.dial(shortcut, reachable(reply.addresses));
    else shortcut.scope.close();
  }

  private async answer(id: NodeId, theirs: HostPort[]): Promise<v.InferOutput<typeof Offer>> {
    if (!this.askers.take(id.address)) throw new RequestFailed('asked too often');
    const view = await this.outside.learn();
    const known = this.open.get(id.address);
    const shortcut = known ? this.attempts.answerer.take() && known : this.begin(id, 'answerer');
    if (!shortcut) throw new RequestFailed('no room for a shortcut now');
    for (const address of theirs) this.udp.sendShortLived(address, OPENING_HOPS);
    shortcut.scope.after(ANSWERER_WAITS_MS, () => this.dial(shortcut, theirs));
    return { addresses: this.ownAddresses(view, theirs) };
  }

  private dial(shortcut: Shortcut, addresses: readonly HostPort[]): void {
    if (shortcut.isDialling || shortcut.guest.isUp) return;
    shortcut.isDialling = true;
    shortcut.guest.dial(addresses.map((address) => UDP + formatHostPort(address)));
  }

  /** A node behind the same NAT is also told the inside ones, since few NATs turn a packet round. */
  private ownAddresses({ observed, outside }: View, theirs: readonly HostPort[]): string[] {
    const isInside = outside.some(({ host }) => theirs.some((other) => other.host === host));
    const inside = this.udp.listeners().flatMap(({ host, port }) => {
      const hosts = host === '0.0.0.0' ? this.context.use('network').localAddresses() : [];
      return hosts.filter((one) => !one.includes(':')).map((one) => ({ host: one, port }));
    });
    // A host may have more inside addresses than an offer holds. They must not crowd out the
    // outside ones, and each attempt draws them anew.
    const drawn = isInside ? shuffled(inside, () => this.context.random()) : [];
    const all = [this.mapped() ?? [], alternate(drawn, observed)].flat();
    return reachable(all.map(formatHostPort)).slice(0, MAX_ADDRESSES).map(formatHostPort);
  }

  private isDue({ address }: NodeId): boolean {
    const retry = this.retries.get(address) ?? new Backoff(RETRY_MS);
    this.retries.delete(address);
    this.retries.set(address, retry);
    const [oldest] = this.retries.keys();
    if (this.retries.size > MAX_REMEMBERED) this.retries.delete(oldest);
    return retry.isDue(this.context.now());
  }

  private begin(id: NodeId, role: Role): Shortcut | undefined {
    const alike = [...this.open.values()].filter((shortcut) => shortcut.role === role);
    if (this.scope.closed || alike.length >= MAX_SHORTCUTS || !this.attempts[role].take()) {
      return undefined;
    }
    const onDown = (): void => scope.close();
    const guest = this.context.use('links').invite({ id, isShortcut: true, onDown });
    if (!guest) return undefined;
    const scope = this.scope.child();
    const shortcut = { role, scope, guest, isDialling: false };
    this.open.set(id.address, shortcut);
    scope.defer(() => {
      this.open.delete(id.address);
      // This node may have moved, and that may be why it ended.
      this.outside.forget();
      guest.end();
    });
    this.watch(id, shortcut);
    return shortcut;
  }

  private watch({ address }: NodeId, { scope, guest }: Shortcut): void {
    scope.after(GIVE_UP_MS, () => {
      this.context.counter(guest.isUp ? 'shortcuts_made' : 'shortcuts_failed').add();
      if (guest.isUp) this.retries.delete(address);
      else scope.close();
    });
    let bytesBefore = 0;
    scope.every(IDLE.everyMs, () => {
      if (guest.bytes - bytesBefore < IDLE.bytes) scope.close();
      bytesBefore = guest.bytes;
    });
    scope.after(LIFETIME_MS, () => scope.close());
  }
}

/** The items of both lists, taken from each in turn. */
function alternate<T>(first: readonly T[], second: readonly T[]): T[] {
  const length = Math.max(first.length, second.length);
  return Array.from({ length }, (_, i) => [first.slice(i, i + 1), second.slice(i, i + 1)]).flat(2);
}
