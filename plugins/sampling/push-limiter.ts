import type { Contact } from '../../core/index.ts';

/** In units of the number of senders that a round is expected to have. */
const CREDIT = { perRound: 1.25, most: 3, mostDebt: 12 };
/** An honest node stays below this even if all its quick first rounds fall in one round here. */
const MAX_PUSHES_PER_SENDER = 16;
/** Far more than any round's credit. */
const MAX_SENDERS = 512;

/**
 * Brahms' defence against push floods, which would fill the view with their senders. Each round
 * earns credit for a little more than the expected number of senders, and while that is overdrawn
 * all pushes are ignored. Unlike a limit for each round, this lets honest bursts pass and still
 * catches a steady surplus. A sender counts once, and one that floods is left out.
 */
export class PushLimiter {
  private readonly senders = new Map<string, { contact: Contact; pushes: number }>();
  /** Pushes whose senders found no room in the table. */
  private overflow = 0;
  private credit = 0;

  /** Returns false if the sender has pushed too often in this round. */
  add(contact: Contact): boolean {
    const { address } = contact.id;
    const pushes = 1 + (this.senders.get(address)?.pushes ?? 0);
    if (pushes === 1 && this.senders.size >= MAX_SENDERS) this.overflow++;
    else this.senders.set(address, { contact, pushes });
    return pushes <= MAX_PUSHES_PER_SENDER;
  }

  /** Returns the round's senders, or undefined if there were too many. */
  endRound(expected: number): Contact[] | undefined {
    const pushed = [...this.senders.values()]
      .filter(({ pushes }) => pushes <= MAX_PUSHES_PER_SENDER)
      .map(({ contact }) => contact);
    const balance = this.credit + CREDIT.perRound - (pushed.length + this.overflow) / expected;
    this.credit = Math.max(-CREDIT.mostDebt, Math.min(CREDIT.most, balance));
    this.overflow = 0;
    this.senders.clear();
    return balance >= 0 ? pushed : undefined;
  }
}
