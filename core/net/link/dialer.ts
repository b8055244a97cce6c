import { messageOf } from '../../util/errors.ts';
import { Timer, type Scope } from '../../kernel/scope.ts';
import type { Platform } from '../../platform/platform.ts';
import { Backoff } from '../../util/backoff.ts';
import { interleaveFamilies } from '../../util/host-port.ts';
import type { Endpoint } from './communicator.ts';
import type { Link } from './link.ts';

const RETRY_MS = { first: 80, last: 10_000, growth: 1.3 };
/** While an address does not work, its name is resolved again when the answer is this old. */
const RESOLVED_FOR_MS = 2000;
/** A name's endpoints are dialled a few at a time, until the round has reached them all. */
const DIALS_AT_ONCE = 4;
/** RFC 8305's Connection Attempt Delay. */
const ATTEMPT_DELAY_MS = 250;
/** A link that is up makes a path for each endpoint dialled, and has room for few. */
const NEXT_SPARE_PATH_MS = 500;
/** An address that has not answered for this long is reported as a problem. */
const REPORT_AFTER_MS = 3000;
/** An address that ignores a working link's keys may be a twin's. A handshake reveals that. */
const TWIN_CHECK_MS = { first: 10_000, last: 600_000, growth: 1.5 };

export interface Dialling {
  resolve(address: string): Promise<Endpoint[]>;
  onProblem(problem: string): void;
}

/** Dials one address of a peer, with backoff, whenever that address has no working path. */
export class Dialer {
  /** Why the address has no working path. */
  problem?: string;
  endpoints: Endpoint[] = [];
  /** The endpoints that this round has yet to dial. */
  private undialled: Endpoint[] = [];
  private readonly timer: Timer;
  private readonly twinCheck = new Backoff(TWIN_CHECK_MS);
  private resolvedAt = -Infinity;
  private isResolving = false;
  private isCheckingForTwin = false;
  private delayMs = RETRY_MS.first;
  private beganAt = 0;

  constructor(
    private readonly platform: Platform,
    readonly scope: Scope,
    private readonly link: Link,
    readonly address: string,
    private readonly dialling: Dialling,
  ) {
    this.timer = new Timer(scope, () => this.attempt());
    this.restart();
  }

  /** Starts again from the shortest retry delay. */
  restart(afterMs = 0): void {
    this.delayMs = RETRY_MS.first;
    this.beganAt = this.platform.now();
    this.twinCheck.restart(this.beganAt);
    this.resolvedAt = -Infinity;
    this.timer.set(afterMs);
  }

  /** Restarts only if no attempt is scheduled. */
  wake(afterMs: number): void {
    if (!this.timer.isSet) this.restart(afterMs);
  }

  /** Whether dialling can stop. In quiet mode one path will do: spares cost too many probes. */
  private get isServed(): boolean {
    const { isUp, paths } = this.link;
    return (isUp && paths.isQuiet) || this.endpoints.some((endpoint) => paths.find(endpoint)?.isUp);
  }

  private attempt(): void {
    if (this.isServed) {
      this.problem = undefined;
      this.undialled = [];
      return;
    }
    const now = this.platform.now();
    this.timer.set(this.delayMs * (0.75 + this.platform.random() / 2));

    if (now - this.beganAt > REPORT_AFTER_MS && this.problem === undefined) {
      this.problem = 'no answer; check its address, its public key and the firewalls';
      if (!this.link.isUp && this.link.problem === undefined) this.dialling.onProblem(this.problem);
    }
    if (this.undialled.length > 0) return this.dial();

    this.delayMs = Math.min(RETRY_MS.last, this.delayMs * RETRY_MS.growth);
    if (this.isResolving || this.areEndpointsFresh(now)) this.dial();
    else this.scope.spawn(() => this.resolveAndDial());
  }

  /** A new connection is good for as long as it stays open, however slow its handshake. */
  private areEndpointsFresh(now: number): boolean {
    const open = this.endpoints.filter(({ isOpen }) => isOpen);
    const lifetime = open.some(({ connection }) => connection) ? Infinity : RESOLVED_FOR_MS;
    return open.length > 0 && now - this.resolvedAt < lifetime;
  }

  private async resolveAndDial(): Promise<void> {
    this.isResolving = true;
    try {
      this.setEndpoints(await this.scope.within(this.dialling.resolve(this.address)));
    } catch (error) {
      if (this.scope.closed) return;
      // The last known endpoints stay: the peer may outlast its name server.
      this.problem = messageOf(error);
      if (!this.link.isUp) this.dialling.onProblem(this.problem);
      if (this.endpoints.some(({ connection }) => !connection)) {
        this.resolvedAt = this.platform.now();
      }
    } finally {
      this.isResolving = false;
    }
    this.dial();
  }

  private setEndpoints(found: Endpoint[]): void {
    const kept = this.isServed ? this.endpoints : interleaveFamilies(found, ({ origin }) => origin);
    for (const endpoint of [...this.endpoints, ...found]) {
      if (!kept.includes(endpoint)) endpoint.connection?.close();
    }
    this.endpoints = kept;
    this.resolvedAt = this.platform.now();
    if (!this.problem?.startsWith('no answer')) this.problem = undefined;
  }

  private dial(): void {
    if (this.isServed) return;
    const { link } = this;
    if (this.undialled.length === 0) {
      this.undialled = [...this.endpoints];
      this.isCheckingForTwin = link.isUp && this.twinCheck.isDue(this.platform.now());
    }
    const isSpare = link.isUp && this.endpoints.length > DIALS_AT_ONCE;
    const due = this.undialled.splice(0, isSpare ? 1 : DIALS_AT_ONCE);
    if (this.undialled.length > 0) this.timer.set(isSpare ? NEXT_SPARE_PATH_MS : ATTEMPT_DELAY_MS);
    for (const endpoint of due.filter(({ isOpen }) => isOpen)) {
      link.dial(endpoint);
      if (this.isCheckingForTwin) link.keyring.initiate(endpoint);
    }
  }
}
