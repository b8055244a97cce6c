/** One `config site`: what this node advertises to it, and what it advertises in return. */
import * as v from 'valibot';
import {
  Timer,
  Backoff,
  Prefix,
  RequestFailed,
  UsageError,
  anyHas,
  defineTopic,
  field,
  parsePublicKey,
  textsOf,
} from '../../core/index.ts';
import { MAX_NETWORKS, type Context } from './manifest.ts';

const RETRY_MS = { first: 250, last: 10_000, growth: 1.5 };
const REFRESH_MS = 30_000;

const Networks = field.list(field.text(43), MAX_NETWORKS);

export const advertisementTopic = defineTopic({
  name: 'tunnel.terms',
  /** Set by a node that has just started, so that the site polls it back for changes. */
  request: v.object({ isFirst: v.boolean() }),
  reply: v.object({ offer: Networks, assign: Networks }),
});

/** `offer` is the networks behind the sender; `assign` is the addresses that it gives the receiver. */
interface Advertisement {
  readonly offer: readonly Prefix[];
  readonly assign: readonly Prefix[];
}

type SiteSection = Context['sections']['site'][number];

const NOTHING: Advertisement = { offer: [], assign: [] };

export class Site {
  readonly address: string;
  readonly advertised: Advertisement;
  readonly accept: readonly Prefix[];
  /** Kept while the site is silent, so that its traffic does not take another route. */
  received = NOTHING;
  /** The part of `received` that passed `accept` and conflicts with nothing. */
  accepted = NOTHING;
  refused: { network: string; reason: string }[] = [];
  problem: string | null = 'it has not answered yet';
  private readonly pollTimer: Timer;
  private readonly backoff = new Backoff(RETRY_MS);
  private isFirst = true;
  private isPolling = false;

  constructor(
    private readonly context: Context,
    section: SiteSection,
    private readonly onUpdate: () => void,
  ) {
    // The manifest's check has refused a key that is no node's.
    this.address = addressOf(context, section)!;
    this.advertised = parseAdvertisement(section);
    this.accept = section.accept.map(Prefix.parse);
    this.pollTimer = new Timer(context.scope, () => context.scope.spawn(() => this.poll()));
    this.pollTimer.set(0);
  }

  get remoteNetworks(): Prefix[] {
    return [...this.accepted.offer, ...this.advertised.assign];
  }

  /** Whether packets may pass between a local and a remote address, in either direction. */
  permits(local: Uint8Array, remote: Uint8Array): boolean {
    const isNear = anyHas(this.advertised.offer, local) || anyHas(this.accepted.assign, local);
    return (
      isNear && (anyHas(this.accepted.offer, remote) || anyHas(this.advertised.assign, remote))
    );
  }

  answer(isFirst: boolean): { offer: string[]; assign: string[] } {
    if (isFirst || this.problem !== null) this.pollTimer.set(RETRY_MS.first);
    return { offer: textsOf(this.advertised.offer), assign: textsOf(this.advertised.assign) };
  }

  private async poll(): Promise<void> {
    if (this.isPolling) return this.pollTimer.set(RETRY_MS.first);
    this.isPolling = true;
    try {
      const { isFirst } = this;
      const reply = await this.context
        .use('messages')
        .request(this.address, advertisementTopic, { isFirst });
      this.received = parseAdvertisement(reply);
      this.problem = null;
      this.isFirst = false;
      this.backoff.reset();
    } catch (error) {
      if (!(error instanceof RequestFailed || error instanceof UsageError)) throw error;
      if (error.message.startsWith('refused')) this.received = NOTHING;
      this.problem = error.message;
    }
    this.isPolling = false;
    this.onUpdate();
    this.pollTimer.setIfIdle(this.problem === null ? REFRESH_MS : this.backoff.next());
  }
}

export function addressOf(context: Context, { public_key }: SiteSection): string | undefined {
  return context.use('crypto').nodeIdOf(parsePublicKey(public_key))?.address;
}

function parseAdvertisement({
  offer,
  assign,
}: Record<keyof Advertisement, readonly string[]>): Advertisement {
  return { offer: offer.map(Prefix.parse), assign: assign.map(Prefix.parse) };
}
