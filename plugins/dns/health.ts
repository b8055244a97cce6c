import { Timer, Backoff, type Scope } from '../../core/index.ts';
import type { Forwarder } from './failover.ts';
import { failureIn, queryFor } from './message.ts';

const PROBE_MS = { first: 1000, last: 15_000, growth: 1.5 };

/**
 * Knows whether a forwarder works. One name may fail for reasons of its own, so a failure is
 * followed by probes for the root's name servers, until a probe or a query is answered.
 */
export class Health {
  /** How the servers fail, while they do. */
  failure?: string;
  /** A server for local names only refuses the probe, so an RCODE counts only after a query fails. */
  private hasFailedQuery = false;
  private isProbing = false;
  private answeredQueries = 0;
  private readonly backoff = new Backoff(PROBE_MS);
  private readonly nextProbe: Timer;

  constructor(
    scope: Scope,
    private readonly ask: Forwarder,
  ) {
    this.nextProbe = new Timer(scope, () => scope.spawn(() => this.probe()));
    this.nextProbe.set(0);
  }

  readonly forward: Forwarder = async (query) => {
    const reply = await this.ask(query);
    this.hasFailedQuery = !reply || failureIn(reply) !== undefined;
    if (!this.hasFailedQuery) this.answeredQueries++;
    this.record(reply);
    if (this.failure && !this.isProbing) this.nextProbe.setIfIdle(0);
    return reply;
  };

  private async probe(): Promise<void> {
    this.isProbing = true;
    const answeredBefore = this.answeredQueries;
    const reply = await this.ask(queryFor({ type: 'NS', name: '.' }));
    // A query that was answered meanwhile is newer evidence than the probe.
    if (this.answeredQueries === answeredBefore) this.record(reply);
    this.isProbing = false;
    if (this.failure) this.nextProbe.set(this.backoff.next());
  }

  private record(reply: Uint8Array | undefined): void {
    const code = reply && this.hasFailedQuery ? failureIn(reply) : undefined;
    this.failure = reply ? code && `the answer is ${code}` : 'there is no answer';
    if (this.failure) return;
    this.hasFailedQuery = false;
    this.backoff.reset();
    this.nextProbe.cancel();
  }
}
