/** One other node: what this one gives it, and what it gives in return. */
import * as v from 'valibot';
import {
  Alarm,
  Backoff,
  Prefix,
  RequestFailed,
  UsageError,
  anyHas,
  defineTopic,
  field,
  parsePublicKey,
} from '../../core/index.ts';
import { MAX_NETWORKS, type Context } from './manifest.ts';

const RETRY_MS = { first: 250, last: 10_000, growth: 1.5 };
const REFRESH_MS = 30_000;

const Networks = field.list(field.text(43), MAX_NETWORKS);

export const termsTopic = defineTopic({
  name: 'tunnel.terms',
  /** A node that has just started may have new terms itself. */
  request: v.object({ isFirst: v.boolean() }),
  reply: v.object({ offer: Networks, assign: Networks }),
});

export interface Terms {
  readonly offer: readonly Prefix[];
  readonly assign: readonly Prefix[];
}

export type SiteSection = Context['sections']['site'][number];

const NO_TERMS: Terms = { offer: [], assign: [] };

export class Site {
  readonly address: string;
  readonly given: Terms;
  readonly accept: readonly Prefix[];
  /** They stand while it is silent, so that its traffic does not go astray. */
  proposed = NO_TERMS;
  taken = NO_TERMS;
  refused: { network: string; reason: string }[] = [];
  problem: string | null = 'it has not answered yet';
  private readonly asker: Alarm;
  private waits = new Backoff(RETRY_MS);
  private isFirst = true;
  private isAsking = false;

  constructor(
    private readonly context: Context,
    section: SiteSection,
    private readonly onTerms: () => void,
  ) {
    // The manifest's check has refused a key that is no node's.
    this.address = addressOf(context, section)!;
    this.given = readTerms(section);
    this.accept = section.accept.map(Prefix.parse);
    this.asker = new Alarm(context.scope, () => context.scope.spawn(() => this.ask()));
    this.asker.set(0);
  }

  /** What lies at its end. */
  get far(): Prefix[] {
    return [...this.taken.offer, ...this.given.assign];
  }

  /** Whether a packet may pass between these two, either way. */
  links(near: Uint8Array, far: Uint8Array): boolean {
    const isNear = anyHas(this.given.offer, near) || anyHas(this.taken.assign, near);
    return isNear && (anyHas(this.taken.offer, far) || anyHas(this.given.assign, far));
  }

  answer(isFirst: boolean): { offer: string[]; assign: string[] } {
    if (isFirst || this.problem !== null) this.asker.set(RETRY_MS.first);
    const texts = (networks: readonly Prefix[]): string[] => networks.map(({ text }) => text);
    return { offer: texts(this.given.offer), assign: texts(this.given.assign) };
  }

  private async ask(): Promise<void> {
    if (this.isAsking) return this.asker.set(RETRY_MS.first);
    this.isAsking = true;
    try {
      const { isFirst } = this;
      const terms = await this.context
        .use('messages')
        .request(this.address, termsTopic, { isFirst });
      this.proposed = readTerms(terms);
      this.problem = null;
      this.isFirst = false;
      this.waits = new Backoff(RETRY_MS);
    } catch (error) {
      if (!(error instanceof RequestFailed || error instanceof UsageError)) throw error;
      if (error.message.startsWith('refused')) this.proposed = NO_TERMS;
      this.problem = error.message;
    }
    this.isAsking = false;
    this.onTerms();
    this.asker.ensure(this.problem === null ? REFRESH_MS : this.waits.next());
  }
}

export function addressOf(context: Context, { public_key }: SiteSection): string | undefined {
  return context.use('crypto').nodeIdOf(parsePublicKey(public_key))?.address;
}

function readTerms({ offer, assign }: Record<keyof Terms, readonly string[]>): Terms {
  return { offer: offer.map(Prefix.parse), assign: assign.map(Prefix.parse) };
}
